"""Adding many sparse columns, such as a curve's B-splines, to a fit.

The columns are taken *net* of the fit: its regressors are partialled out. That makes them dense, so
they are never stored in that form. B holds the whitened columns, and Q, P and e are as in `fit.py`.
See docs/algebra.md, "A curve's columns".
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from yatchew_sm.algebra.blocks import sum_blocks
from yatchew_sm.algebra.decorrelation import Decorrelation
from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.exceptions import NoEstimate

from .fit import Fit

# A direction is redundant if partialling out leaves less than this share of its squared length.
SPANNED = 1e-9

# Gives some rows of a dense matrix.
Rows = Callable[[slice | Ints], Floats]


class Influences(NamedTuple):
    """How some estimates depend on each row, which is what their sandwich covariance needs.

    The estimates are ``(rows @ mixture)'`` times the whitened outcome.
    """

    rows: Rows
    mixture: Floats
    # A row's score is its row of `rows` times its residual, plus this. Only Cox models have it.
    more: Floats | None = None


class NetColumns:
    """The normal equations, ``gram @ coefficients = scores``, for adding B to a fit.

    They are those of least squares. In 2SLS, the endogenous coefficients are first estimated with
    all of B in the model, and then held fixed. If they could respond to a penalty on B's
    coefficients, B would act as instruments.

    If the fit's rows have had a `decorrelation`, B gets it too. Such a fit must absorb no effects.
    """

    def __init__(self, fit: Fit, columns: csr_array, decorrelation: Decorrelation | None) -> None:
        self.fit, self._columns, self.decorrelation = fit, columns, decorrelation
        (nobs, width), block = columns.shape, fit.block
        # Effects and a decorrelation both take `dummies @ effects` from B, and `lost` from B'B.
        lost: Floats | float
        if decorrelation is None:
            self._dummies, self._effects = fit.sweep.fit_sparse(columns)
            lost = (columns.T @ self._dummies) @ self._effects if fit.sweep.rank else 0.0
        else:
            self._dummies, block = decorrelation.vectors.tocsr(), decorrelation(block)
            along, gains = (self._dummies.T @ columns).toarray(), decorrelation.gains[:, None]
            self._effects, lost = -gains * along, along.T @ (along * (1 - (1 + gains) ** 2))

        def products_of(rows: slice) -> Floats:
            some = columns[rows]
            return np.hstack([(some.T @ some).toarray(), some.T @ block[rows]])

        both = sum_blocks(products_of, nobs, -(-columns.nnz // nobs))
        self.raw_gram: Floats = both[:, :width]
        on_basis, self._endogenous = both[:, width:-1], _endogenous_directions(fit)
        on_instruments = on_basis @ self._endogenous
        self.shares: Floats = (on_basis - on_instruments @ self._endogenous.T).T
        self.gram: Floats = self.raw_gram - self.shares.T @ self.shares - lost
        self.gram_of_the_fit = self.gram  # `ProfiledColumns` changes `gram`, but not this.
        self._on_regressors = self._pulls = on_instruments
        if fit.is_oblique:
            self._instrument(on_instruments)
        change = both[:, -1] @ self._pulls
        # In 2SLS, how far adding B lowers the endogenous coefficients, in Q's coordinates.
        self.shift: Floats = self._endogenous @ change
        self.scores: Floats = both[:, -1] + self._on_regressors @ change
        self.squares = float(np.sum(self.residuals(np.zeros(width)) ** 2)) if change.size else 1.0

    def _instrument(self, on_instruments: Floats) -> None:
        self._on_regressors = self._columns.T @ (self.fit.mean_block[:, :-1] @ self._endogenous)
        root = inverse_root(self.gram, np.diag(self.raw_gram))
        explained = root @ (root.T @ on_instruments)
        left = np.eye(explained.shape[1]) - self._on_regressors.T @ explained
        if np.linalg.svd(left, compute_uv=False).min() < SPANNED**0.5:
            raise NoEstimate(
                "The instruments are functions of this variable, so a curve in it leaves nothing "
                "to identify the model. Name another variable, or add an instrument."
            )
        self._pulls = explained @ np.linalg.inv(left)

    def influences(self, combinations: Floats, of_basis: Floats) -> Influences:
        """The `Influences` of some combinations of the `scores`, and of the fit's coefficients.

        Each column of `combinations` gives one of the first, and each column of `of_basis` one of
        the second, in Q's coordinates. The result's `rows` start with the residuals of B @
        combinations on the fit.
        """
        endogenous, loads, pulls = self._endogenous, self._on_regressors, self._pulls
        instrumented, count = endogenous.T @ of_basis, of_basis.shape[1]
        on_columns = np.hstack([combinations, np.zeros((len(pulls), count)), pulls])
        on_basis = -self.shares @ on_columns
        on_basis[:, combinations.shape[1] :] += np.hstack(
            [of_basis - endogenous @ instrumented, -endogenous - endogenous @ (loads.T @ pulls)]
        )
        effects, basis = self._effects @ on_columns, self.fit.basis

        def dense(rows: slice | Ints) -> Floats:
            found = self._columns[rows] @ on_columns
            found += basis[rows] @ on_basis
            if len(effects):
                found -= self._dummies[rows] @ effects
            return np.asarray(found)

        through_2sls = np.hstack([loads.T @ combinations, -instrumented])
        return Influences(dense, np.vstack([np.eye(through_2sls.shape[1]), through_2sls]))

    def residuals(self, coefficients: Floats) -> Floats:
        """The residuals when B has these coefficients, and the fit's own are estimated again."""
        left = self.fit.unit_residuals - self._columns @ coefficients
        left += self.fit.mean_block[:, :-1] @ (self.shift + self.shares @ coefficients)
        if len(self._effects):
            left += self._dummies @ (self._effects @ coefficients)
        return np.asarray(left)


def _endogenous_directions(fit: Fit) -> Floats:
    """Orthonormal combinations of Q's columns in which P differs from Q; none in least squares."""
    if not fit.is_oblique:
        return np.empty((fit.basis.shape[1], 0))
    lean = fit.mean_block[:, :-1] - fit.basis
    values, vectors = np.linalg.eigh(lean.T @ lean)
    return np.asarray(vectors[:, values >= 1e-12 * values[-1]])


def inverse_root(gram: Floats, squared_lengths: Floats) -> Floats:
    """The matrix R that makes some columns orthonormal: R' gram R = I.

    Redundant directions are left out. They are judged against `squared_lengths`, which the columns
    had before anything was partialled out of them.
    """
    scales = 1 / np.sqrt(np.where(squared_lengths > 0, squared_lengths, np.inf))
    values, vectors = np.linalg.eigh(gram * np.outer(scales, scales))
    is_kept = values > SPANNED
    return np.asarray(scales[:, None] * vectors[:, is_kept] / np.sqrt(values[is_kept]))
