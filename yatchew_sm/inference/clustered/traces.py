"""The traces of a symmetric matrix's square and cube, exact or estimated.

An estimate multiplies the matrix by *probes*, which are fixed vectors of random signs. The products
are the probes' *images*.
"""

from collections.abc import Callable

import numpy as np

from yatchew_sm.arrays import Floats, Ints

FIRST_PROBES, LATER_PROBES = 24, 16
PROBES = FIRST_PROBES + LATER_PROBES
# The cube needs fewer probes: it gives only the skewness, which is small if no eigenvalue
# dominates.
CUBE_PROBES = 8
# A relative standard error of the square's trace that is not worth more products.
GOOD_ENOUGH = 0.016

Multiply = Callable[[Floats], Floats]


def exact_traces(matrix: Floats) -> tuple[float, float]:
    """The traces of a matrix's square and cube."""
    return float(np.vdot(matrix, matrix)), float(np.vdot(matrix @ matrix.T, matrix))


def fixed_signs(ranks: Ints, count: int) -> Floats:
    """`count` columns of signs. A row depends only on its rank, which no relabelling changes."""
    flips = np.random.default_rng(0).integers(2, size=(len(ranks), count), dtype=bool)
    return np.where(flips[ranks], -1.0, 1.0)


def estimated_traces(multiply: Multiply, signs: Floats) -> tuple[float, float]:
    """Estimate both traces, given a function that multiplies by the matrix, and `PROBES` probes.

    A plain average over the probes serves if no eigenvalue dominates. Otherwise their images reveal
    the leading eigenvectors, whose part is computed directly, and more probes estimate the
    remainder. This is Hutch++ (Meyer, Musco, Musco and Woodruff 2021).
    """
    images = multiply(signs[:, :FIRST_PROBES])
    gram = images.T @ images
    if is_flat(gram):
        return plain_averages(multiply, images)

    values, vectors = np.linalg.eigh(gram)
    found = values > 1e-10 * values[-1]
    leading = images @ (vectors[:, found] / np.sqrt(values[found]))
    later = signs[:, FIRST_PROBES:]
    squares, cubes = plain_averages(multiply, multiply(later - leading @ (leading.T @ later)))
    images = multiply(leading)
    once, twice = leading.T @ images, images.T @ images
    # The leading part of the cube, but for what stays outside the leading span for two steps.
    cubes += np.vdot(once, 2 * twice - once @ once)
    return squares + float(np.trace(twice)), float(cubes)


def is_flat(gram: Floats) -> bool:
    """Whether no eigenvalue dominates, so that plain averages will do. `gram` is of the images."""
    fourth_powers = np.mean(gram[np.triu_indices(len(gram), 1)] ** 2)
    return bool(2 * fourth_powers / len(gram) <= (GOOD_ENOUGH * np.mean(np.diag(gram))) ** 2)


def plain_averages(multiply: Multiply, images: Floats) -> tuple[float, float]:
    """Hutchinson's estimates of both traces, from some probes' images."""
    some = images[:, :CUBE_PROBES]
    cubes = np.einsum("gk,gk->", some, multiply(some)) / some.shape[1]
    return float(np.einsum("gk,gk->", images, images)) / images.shape[1], float(cubes)
