"""Q in path order, and the products with it that the calibrated test spends its time on.

Each works on one block of rows. A `lower` product is right only on and below its diagonal.
"""

import numpy as np

from ..algebra import _rows
from ..algebra.grouped_basis import GroupedBasis
from ..algebra.least_squares import Fit
from ..algebra.triangles import lower_products, triangular_times
from ..arrays import Floats, Ints


class DenseBasis:
    def __init__(self, fit: Fit, path: Ints) -> None:
        self.fit, self._path = fit, path
        self._vectors = np.empty((fit.rank + 1, fit.nobs))
        self.q, self.residuals = self._vectors[:-1], self._vectors[-1]

    def load(self, rows: slice) -> None:
        _rows.gather(self.fit.block, self._path, rows.start, rows.stop, self._vectors)

    @property
    def sandwich(self) -> Floats:
        return self.fit.sandwich

    def times(self, triangle: Floats, rows: slice) -> Floats:
        return triangular_times(triangle, self.q[:, rows])

    def products(self, stack: Floats, rows: slice) -> Floats:
        """The stack (p x rows) times Q."""
        return stack @ self.q[:, rows].T

    def lower_products(self, stack: Floats, rows: slice) -> Floats:
        return lower_products(stack, self.q[:, rows])

    def lower_overlaps(self, a: Floats, b: Floats) -> Floats:
        """a @ b.T, at least for those pairs of Q's vectors that have a non-zero row in common."""
        return lower_products(a, b)


class SparseBasis(DenseBasis):
    """For a basis that starts with dummies, which take one step a row however many they are."""

    def __init__(self, grouped: GroupedBasis, path: Ints) -> None:
        super().__init__(grouped.fit, path)
        self._grouped, self._count = grouped, grouped.count
        self._codes, self._values = grouped.codes[path], grouped.values[path]

    def load(self, rows: slice) -> None:
        dummies, rest = self._vectors[: self._count, rows], self._vectors[self._count :]
        dummies[:] = 0
        dummies[self._codes[rows], np.arange(dummies.shape[1])] = self._values[rows]
        _rows.gather(self._grouped.rest, self._path, rows.start, rows.stop, rest)

    @property
    def sandwich(self) -> Floats:
        return self._grouped.sandwich

    def times(self, triangle: Floats, rows: slice) -> Floats:
        count, product = self._count, np.empty(self.q[:, rows].shape)
        _rows.times_dummies(triangle, self._codes[rows], self._values[rows], product)
        product[count:] += triangle[count:, count:] @ self.q[count:, rows]
        return product

    def products(self, stack: Floats, rows: slice) -> Floats:
        products = np.zeros((len(stack), len(stack)))
        _rows.add_by_level(stack, self._codes[rows], self._values[rows], products)
        products[:, self._count :] = stack @ self.q[self._count :, rows].T
        return products

    def lower_products(self, stack: Floats, rows: slice) -> Floats:
        return self.products(stack, rows)

    def lower_overlaps(self, a: Floats, b: Floats) -> Floats:
        products = np.diag(np.einsum("ki,ki->k", a, b))
        products[self._count :] = a[self._count :] @ b.T
        return products
