"""The size and power of the tests of a 2SLS fit, and the coverage of its flexible estimate."""

from itertools import product

import numpy as np
from scipy import stats

import yatchew_sm as ys

from ..tools.markdown_tables import table
from .designs.instrument import CURVES, EFFECT, bend, draw, fit, instruments_of
from .runner import by_margins, main, size_row, start_design

ROWS, DEPARTURE, STRONG = 500, 0.3, 100
COUNTS, KINDS, STAGES = (1, 3), ("binary", "continuous"), ("straight", "curved")
ERRORS = {
    "equal": "Equal variances",
    "unequal": "Unequal variances",
    "clusters": "50 clusters",
    "effects": "50 absorbed effects",
}
TESTS = ["Yatchew", "Scan"]
# Departures that are not in one control: each takes the table.
ELSEWHERE = {
    "product of the controls": lambda t: t.w0 * t.w1,
    "square of x": lambda t: t.x**2,
    "square of a sum": lambda t: (t.w0 + t.w1 + t.z0) ** 2,
    "instrument's own step": lambda t: 1.0 * (t.z0 > 0.6),
}


def our_pvalues(results, options):
    tests = ys.linear_specification_yatchew, ys.linearity_scan
    return [test(results, workers=1, **options).pvalue for test in tests]


def correct_model(rng, count, kind, stage, errors, strength):
    return our_pvalues(*fit(draw(rng, ROWS, count, kind, stage, errors, strength), errors))


def size(run):
    cells = list(product(COUNTS, KINDS, STAGES, ERRORS, (10, STRONG)))
    rates = run(correct_model, cells, 600)
    labels = {
        0: lambda count: "One instrument" if count == 1 else "Three instruments",
        1: str.capitalize,
        2: lambda stage: f"{stage.capitalize()} first stage",
        3: ERRORS.get,
        4: "F about {}".format,
    }
    return by_margins(cells, rates, labels, TESTS), cells, rates


def weak(run):
    cells = list(product(COUNTS, ["continuous"], STAGES, ["equal", "clusters"], (1.5, 4)))
    rates = run(correct_model, cells, 600)
    rows = [
        size_row(
            f"F about {strength}, {count} instrument{'s' * (count > 1)}",
            [r for cell, r in zip(cells, rates, strict=True) if cell[::4] == (count, strength)],
        )
        for strength, count in product((1.5, 4), COUNTS)
    ]
    return table(["", "Designs", *TESTS], rows), cells, rates


def reset(data):
    """Pesaran and Taylor's RESET: a robust Wald test of the second stage's square and cube."""
    controls = data[["const", "w0", "w1"]].to_numpy()
    x, z = (np.column_stack([controls, data[names]]) for names in (["x"], instruments_of(data)))

    def two_stages(x, z):
        fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
        return np.linalg.pinv(fitted), fitted

    weights, fitted = two_stages(x, z)
    powers = np.vander(stats.zscore(fitted @ weights @ data.y), 4)[:, :2]
    x = np.column_stack([x, powers])
    weights, _ = two_stages(x, np.column_stack([z, powers]))
    slopes = weights @ data.y
    spread = weights[-2:] * (data.y.to_numpy() - x @ slopes)
    return stats.chi2.sf(slopes[-2:] @ np.linalg.solve(spread @ spread.T, slopes[-2:]), 2)


def forest(data):
    from ivmodels.tests import residual_prediction_test

    z, x, controls = (
        data[names].to_numpy() for names in (instruments_of(data), ["x"], ["w0", "w1"])
    )
    return residual_prediction_test(z, x, data.y.to_numpy(), controls, robust=True)[1]


def wrong_model(rng, shape, stage, strength):
    data = draw(rng, ROWS, 1, "continuous", stage, "equal", strength)
    if shape != "none":
        values = CURVES[shape](data.w0) if shape in CURVES else ELSEWHERE[shape](data)
        linear = data[["w0", "w1", "x" if shape == "square of x" else "z0"]]
        data["y"] += DEPARTURE * bend(np.asarray(values), linear)
    return [*our_pvalues(*fit(data)), forest(data), reset(data)]


def power(run):
    cells = [(shape, "straight", STRONG) for shape in ("none", *CURVES, *ELSEWHERE)]
    cells += [("square", "straight", 10), *(("square", "curved", f) for f in (STRONG, 10, 4))]
    rates = run(wrong_model, cells, 300)
    rows = [
        [*cell, *(f"{r:.2f}" for r in rate[0])] for cell, rate in zip(cells, rates, strict=True)
    ]
    mean = np.mean([rate[0] for rate in rates[1 : len(CURVES) + 1]], axis=0)
    rows.insert(len(CURVES) + 1, ["**mean of these five**", "", "", *(f"{r:.2f}" for r in mean)])
    header = ["Departure", "First stage", "F", *TESTS, "ivmodels", "RESET"]
    return table(header, rows), cells, rates


def covered(job):
    """How often each interval covers, and the shift test and the instrument's scan reject."""
    (count, kind, curve), reps = job
    rng, found = start_design(repr(job[0])), []
    for _ in range(reps):
        results, options = fit(draw(rng, 1000, count, kind, "curved", "equal", STRONG, curve))
        report = ys.diagnose(results, focus="x", workers=1, **options)
        frame = report.estimate_check.to_frame()
        pvalues = report.estimate_check.pvalue, report.to_frame().pvalue["instrument_form[z0]"]
        found.append(
            [*((frame.lower <= EFFECT) & (frame.upper >= EFFECT)), *np.less(pvalues, 0.05)]
        )
    return 100 * np.mean(found, axis=0)


def estimate(pool, share):
    curves = [None, *CURVES]
    cells = list(product(COUNTS, KINDS, curves))
    found = pool.map(covered, [(cell, max(1, round(200 * share))) for cell in cells], chunksize=1)
    by_curve = np.reshape(found, (-1, len(curves), 4)).transpose(1, 2, 0)
    rows = [
        [curve or "none", *(f"{r.mean():.1f} ({r.min():.1f} to {r.max():.1f})" for r in rates)]
        for curve, rates in zip(curves, by_curve, strict=True)
    ]
    header = ["Fitted covers", "Flexible covers", "Shift found", "Instrument's scan rejects"]
    return table(["Curve", *header], rows)


if __name__ == "__main__":
    main(__doc__, {"size": size, "weak": weak, "power": power}, {"estimate": estimate})
