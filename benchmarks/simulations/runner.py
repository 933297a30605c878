"""Runs seeded draws over the cores, and prints their rejection rates as tables."""

import argparse
import multiprocessing
import os
import warnings
import zlib
from functools import wraps

import numpy as np

from yatchew_sm.exceptions import NoEstimate, NotApplicable

from ..tools.markdown_tables import table

SEED = 2718


def start_design(name):
    """Silence this process's warnings, and return a generator that depends only on the name."""
    warnings.simplefilter("ignore")
    return np.random.default_rng([SEED, zlib.crc32(name.encode())])


def simulate(job):
    draw, cell, reps = job
    rng = start_design(repr((draw.__name__, cell)))
    pvalues = np.array([draw(rng, *cell) for _ in range(reps)])
    return np.array([(pvalues <= level).mean(axis=0) for level in (0.05, 0.01)])


def size_row(label, rates):
    """The mean rate at 5%, the highest of any design, and the mean rate at 1%."""
    mean, most = 100 * np.mean(rates, axis=0), 100 * np.max(rates, axis=0)
    cells = zip(mean[0], most[0], mean[1], strict=True)
    return [label, len(rates), *("{:.1f} ({:.1f}) / {:.1f}".format(*cell) for cell in cells)]


def by_margins(cells, rates, labels, tests):
    """`labels` has a format for each place of a cell that gets rows."""
    rows = [
        size_row(
            label(value), [r for cell, r in zip(cells, rates, strict=True) if cell[k] == value]
        )
        for k, label in labels.items()
        for value in dict.fromkeys(cell[k] for cell in cells)
    ]
    return table(["", "Designs", *tests], rows)


def until_accepted(draw):
    """A draw that has no finite estimate is refused, so it is made again."""

    @wraps(draw)
    def again(rng, *cell):
        for _ in range(20):
            try:
                return draw(rng, *cell)
            except (NoEstimate, NotApplicable) as error:
                refusal = error
        raise refusal

    return again


def means(job):
    draw, cell, reps = job
    rng = start_design(repr((draw.__name__, cell)))
    draws = np.ma.masked_invalid(np.array([draw(rng, *cell) for _ in range(reps)], float))
    return draws.mean(axis=0).filled(np.nan)


def shares(draw, cells, header, reps, pool, share):
    """The mean share of each kind of design, with the lowest and highest of any design."""
    jobs = [(draw, cell, max(1, round(reps * share))) for cell in cells]
    found, rows = 100 * np.array(pool.map(means, jobs, chunksize=1)), []
    for k in range(3):
        for value in dict.fromkeys(cell[k] for cell in cells):
            own = (one[~np.isnan(one)] for one in found[[cell[k] == value for cell in cells]].T)
            texts = (
                f"{one.mean():.1f} ({one.min():.0f} to {one.max():.0f})" if len(one) else ""
                for one in own
            )
            rows.append([value, *texts])
    return table(["", *header], rows)


def main(description, sections, other_tables=None):
    """A section takes `run(draw, cells, reps)`; any other table takes the pool and the share."""
    other_tables = other_tables or {}
    names = [*sections, *other_tables]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"{', '.join(names)}; default all but tuning")
    parser.add_argument("--share", type=float, default=1, help="the share of the draws to make")
    parser.add_argument("--cells", action="store_true", help="also print each design's rates")
    arguments = parser.parse_args()
    # The processes already fill the cores.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["RAYON_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool() as pool:

        def run(draw, cells, reps):
            jobs = [(draw, cell, max(1, round(reps * arguments.share))) for cell in cells]
            return pool.map(simulate, jobs, chunksize=1)

        for name in arguments.sections or [one for one in names if not one.startswith("tuning")]:
            if name in other_tables:
                print(other_tables[name](pool, arguments.share), end="\n\n", flush=True)
                continue
            text, cells, rates = sections[name](run)
            print(text, end="\n\n", flush=True)
            if arguments.cells:
                for cell, rate in zip(cells, rates, strict=True):
                    print(cell, (100 * rate).round(1).tolist(), flush=True)
