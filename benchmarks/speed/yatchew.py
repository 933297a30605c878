"""The first tables in docs/evidence/speed.md. Progress and missed targets go to standard error."""

import sys
from functools import partial

import diff_diff

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .timing import MILLION, Problem, classic, default, duration, in_turns, main, peak_bytes

CALLS = {
    "Test": default,
    "Test, one order": partial(default, diff_order=1),
    "Classic test": classic,
    "Stute's test": ys.linear_specification_stute,
    "Scan": ys.linearity_scan,
    "Report": ys.diagnose,
    "Report as HTML": lambda fit: ys.diagnose(fit).to_html(),
}
# The call, rows, regressors and dummies; then the most OLS fits that it should cost.
EVERYDAY = {
    ("Test", 300, 3, 0): None,
    ("Test", MILLION, 5, 0): 5,
    ("Test", 100_000, 30, 0): 10,
    ("Test", 100_000, 100, 0): 10,
    ("Test", 10 * MILLION, 2, 0): None,
    ("Scan", MILLION, 5, 0): 7,
    ("Scan", 100_000, 30, 0): 15,
    ("Scan", 100_000, 100, 0): 25,
    ("Scan", 20_000, 5, 500): 3,
    ("Report", MILLION, 5, 0): 9,
    ("Report as HTML", MILLION, 5, 0): 40,
}


def judged(label, ratio, target):
    verdict = f" MISSED its target of {target}" if target and ratio > target else ""
    print(f"{label}: {ratio:.2f}{verdict}", file=sys.stderr)
    return f"{ratio:.2f}" if ratio < 1 else f"{ratio:.1f}"


def everyday():
    rows = []
    for (name, n, k, dummies), target in EVERYDAY.items():
        problem = Problem(n, k, dummies=dummies)
        baseline, taken = in_turns(problem.refit, partial(CALLS[name], problem.fit))
        regressors = f"{k}, and {dummies} dummies" if dummies else k
        ratio = judged(f"{name}, {n:,} rows, {regressors}", taken / baseline, target)
        rows.append([name, f"{n:,}", regressors, duration(taken), ratio])
    return table(["Call", "Rows", "Regressors", "Time", "OLS fits"], rows)


def peers():
    rows = []
    for name, n, theirs, target in (
        ("Classic test", MILLION, diff_diff.yatchew_hr_test, 0.6),
        ("Test, one order", MILLION, diff_diff.yatchew_hr_test, 1),
        ("Test", MILLION, diff_diff.yatchew_hr_test, None),
        ("Stute's test", 10_000, diff_diff.stute_test, 0.5),
    ):
        problem = Problem(n, 1)
        taken, baseline = in_turns(
            partial(CALLS[name], problem.fit), partial(theirs, problem.columns[:, 0], problem.y)
        )
        ratio = judged(name, taken / baseline, target)
        rows.append([name, f"{n:,}", duration(taken), duration(baseline), ratio])
    return table(["Call", "Rows", "Here", f"diff-diff {diff_diff.__version__}", "Ratio"], rows)


def memory():
    targets, rows = {"Test": 8.5, "Classic test": 6, "Scan": 8.5, "Report": None}, []
    for k in (1, 2, 5):
        problem = Problem(MILLION, k)
        size = problem.y.nbytes + problem.design.nbytes
        ratios = [
            judged(f"Memory, {name}", peak_bytes(CALLS[name], problem.fit) / size, target)
            for name, target in targets.items()
        ]
        rows.append([k, *ratios])
    return table(["Regressors", *targets], rows)


if __name__ == "__main__":
    main(__doc__, [everyday, peers, memory])
