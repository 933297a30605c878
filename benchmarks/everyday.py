"""Size and power on models from everyday practice. Prints the tables in docs/evidence/everyday.md.

The designs are in tests/everyday/designs.py, since the tests run a few draws of them too.
"""

import sys
from pathlib import Path

import numpy as np
from markdown_tables import table
from simulation import main

import yatchew_sm as ys

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.everyday import designs

DRAWS = 1000
DESIGNS = designs.WEIGHTED | designs.UNRELATED | designs.DOSES | designs.OTHERS
TESTS = ["Yatchew", "Yatchew, auto", "Scan"]
YATCHEW = ys.linear_specification_yatchew


def pvalues(fit, options, **shared):
    """Each of the tests, and then the scan again with 1 in place of a p-value that is warned of."""
    scan = ys.linearity_scan(fit, **options, **shared)
    return [
        YATCHEW(fit, **options, **shared).pvalue,
        YATCHEW(fit, diff_order="auto", **options, **shared).pvalue,
        scan.pvalue,
        1.0 if scan.warnings else scan.pvalue,
    ]


def plain(rng, name, bend=None):
    return pvalues(*(DESIGNS[name](rng) if bend is None else DESIGNS[name](rng, bend=bend)))


def with_stute(fit, options, column, rng):
    try:
        stute = ys.linear_specification_stute(fit, column, reps=199, rng=rng, **options).pvalue
    except TypeError:  # It is defined for least squares only.
        stute = np.nan
    return [*pvalues(fit, options)[:3], stute]


def weighted(rng, name, clustered):
    return with_stute(*DESIGNS[name](rng, clustered), "x", rng)


def dosed(rng, name, bend):
    return with_stute(*DESIGNS[name](rng, bend), "dose", rng)


def both_forms(rng, name, bend):
    """The robust test with diff_order="auto" and the scan; then both with het_robust=False."""
    fit, options = DESIGNS[name](rng, bend=bend)
    return [
        test.pvalue
        for robust in (True, False)
        for test in (
            YATCHEW(fit, "x", robust, diff_order="auto", **options),
            ys.linearity_scan(fit, None, robust, **options),
        )
    ]


def percents(rates):
    """The rates at the 5% level. A test that never ran is blank."""
    return [f"{100 * rate:.1f}" for rate in rates[0]]


def weighted_table(run):
    cells = [(name, clustered) for name in designs.WEIGHTED for clustered in (False, True)]
    rates = run(weighted, cells, DRAWS)
    rows = [
        [name, *(f"{a} / {b}" for a, b in zip(percents(one), percents(other), strict=True))]
        for name, one, other in zip(designs.WEIGHTED, rates[::2], rates[1::2], strict=True)
    ]
    rows = [[cell.replace("0.0 / 0.0", "") for cell in row] for row in rows]
    return table(["Independent / clustered", *TESTS, "Stute"], rows), cells, rates


def power_table(run):
    bends = dict.fromkeys(designs.UNRELATED, 0.3)
    bends |= {name: 0.5 for name in list(designs.WEIGHTED)[:5]}
    cells = [(name, bend) for name in bends for bend in (0, bends[name])]
    rates = run(both_forms, cells, DRAWS // 2)
    rows = [
        [name, *(f"{a} / {b}" for a, b in zip(percents(size), percents(power), strict=True))]
        for name, size, power in zip(bends, rates[::2], rates[1::2], strict=True)
    ]
    header = ["Size / power", "Yatchew", "Scan", "Yatchew, not robust", "Scan, not robust"]
    return table(header, rows), cells, rates


def dose_table(run):
    cells = [(name, bend) for name in designs.DOSES for bend in (0, 3)]
    rates = run(dosed, cells, DRAWS)
    rows = [
        [name, *(f"{a} / {b}" for a, b in zip(percents(size), percents(power), strict=True))]
        for name, size, power in zip(designs.DOSES, rates[::2], rates[1::2], strict=True)
    ]
    return table(["Size / power", *TESTS, "Stute"], rows), cells, rates


def others_table(run):
    cells = [(name,) for name in designs.OTHERS]
    rates = run(plain, cells, DRAWS)
    rows = [[name, *percents(rate)] for (name,), rate in zip(cells, rates, strict=True)]
    return table(["", *TESTS, "Scan, with no warning"], rows), cells, rates


if __name__ == "__main__":
    sections = {"weighted": weighted_table, "power": power_table, "doses": dose_table}
    main(__doc__, sections | {"others": others_table})
