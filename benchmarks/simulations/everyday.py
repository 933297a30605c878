"""Size and power on models from everyday practice. Prints the tables in docs/evidence/everyday.md.

The designs are in tests/linearity/everyday/designs.py, since the tests run a few draws of them too.
"""

import numpy as np

import yatchew_sm as ys
from tests.linearity.everyday import designs

from ..tools.markdown_tables import table
from .runner import main

DRAWS = 1000
DESIGNS = designs.WEIGHTED | designs.UNRELATED | designs.DOSES | designs.OTHERS
TESTS = ["Yatchew", "Scan"]
YATCHEW = ys.linear_specification_yatchew


def pvalues(fit, options):
    """Each of the tests, and then the scan again with 1 in place of a p-value that is warned of."""
    scan = ys.linearity_scan(fit, **options)
    return [
        YATCHEW(fit, **options).pvalue,
        scan.pvalue,
        1.0 if scan.warnings else scan.pvalue,
    ]


def plain(rng, name):
    return pvalues(*DESIGNS[name](rng))


def with_stute(fit, options, column, rng):
    try:
        stute = ys.linear_specification_stute(fit, column, reps=199, rng=rng, **options).pvalue
    except TypeError:  # It is defined for least squares only.
        stute = np.nan
    return [*pvalues(fit, options)[:2], stute]


def weighted(rng, name, clustered):
    return with_stute(*DESIGNS[name](rng, clustered), "x", rng)


def dosed(rng, name, bend):
    return with_stute(*DESIGNS[name](rng, bend), "dose", rng)


def both_forms(rng, name, bend):
    """The robust test and the scan; then both with het_robust=False."""
    fit, options = DESIGNS[name](rng, bend=bend)
    return [
        test.pvalue
        for robust in (True, False)
        for test in (
            YATCHEW(fit, None, robust, **options),
            ys.linearity_scan(fit, None, robust, **options),
        )
    ]


def percents(rates):
    """The rates at the 5% level."""
    return [f"{100 * rate:.1f}" for rate in rates[0]]


def paired_rows(names, rates):
    """A row for each name, from its two cells. Stute's test is blank where it never ran."""
    return [
        [name, *(f"{a} / {b}" if float(a) + float(b) else "" for a, b in zip(*pair, strict=True))]
        for name, *pair in zip(
            names, map(percents, rates[::2]), map(percents, rates[1::2]), strict=True
        )
    ]


def weighted_table(run):
    cells = [(name, clustered) for name in designs.WEIGHTED for clustered in (False, True)]
    rates = run(weighted, cells, DRAWS)
    rows = paired_rows(designs.WEIGHTED, rates)
    return table(["Independent / clustered", *TESTS, "Stute"], rows), cells, rates


def power_table(run):
    bends = dict.fromkeys(designs.UNRELATED, 0.3)
    related = designs.survey, designs.case_control, designs.population_weights, designs.person_time
    bends |= {name: 0.5 for name, design in designs.WEIGHTED.items() if design in related}
    cells = [(name, bend) for name in bends for bend in (0, bends[name])]
    rates = run(both_forms, cells, DRAWS)
    rows = paired_rows(bends, rates)
    header = ["Size / power", "Yatchew", "Scan", "Yatchew, not robust", "Scan, not robust"]
    return table(header, rows), cells, rates


def dose_table(run):
    cells = [(name, bend) for name in designs.DOSES for bend in (0, 3)]
    rates = run(dosed, cells, DRAWS)
    rows = paired_rows(designs.DOSES, rates)
    return table(["Size / power", *TESTS, "Stute"], rows), cells, rates


def others_table(run):
    cells = [(name,) for name in designs.OTHERS]
    rates = run(plain, cells, DRAWS)
    rows = [[name, *percents(rate)] for (name,), rate in zip(cells, rates, strict=True)]
    return table(["", *TESTS, "Scan, with no warning"], rows), cells, rates


if __name__ == "__main__":
    sections = {"weighted": weighted_table, "power": power_table, "doses": dose_table}
    main(__doc__, sections | {"others": others_table})
