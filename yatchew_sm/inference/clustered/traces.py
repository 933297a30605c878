"""The traces of the square and cube of a symmetric matrix."""

from collections.abc import Callable

import numpy as np

from yatchew_sm.arrays import Floats, Ints

FIRST_PROBES, LATER_PROBES = 24, 16
PROBES = FIRST_PROBES + LATER_PROBES
# The cube gives only the skewness, which a flat spectrum makes small.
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
    """Estimate both traces from the matrix's products with PROBES columns of signs.

    Their plain average serves if the spectrum is flat. If not, they reveal the leading
    eigenvectors, whose part is taken directly; more signs then estimate the flat remainder. This
    is Hutch++ (Meyer, Musco, Musco and Woodruff 2021).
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
    # Of P'K K KP, this leaves out only the part that stays outside P's span for two steps.
    cubes += np.vdot(once, 2 * twice - once @ once)
    return squares + float(np.trace(twice)), float(cubes)


def is_flat(gram: Floats) -> bool:
    """Whether plain averages are good enough, given the Gram matrix of some signs' images."""
    fourth_powers = np.mean(gram[np.triu_indices(len(gram), 1)] ** 2)
    return bool(2 * fourth_powers / len(gram) <= (GOOD_ENOUGH * np.mean(np.diag(gram))) ** 2)


def plain_averages(multiply: Multiply, images: Floats) -> tuple[float, float]:
    some = images[:, :CUBE_PROBES]
    cubes = np.einsum("gk,gk->", some, multiply(some)) / some.shape[1]
    return float(np.einsum("gk,gk->", images, images)) / images.shape[1], float(cubes)
