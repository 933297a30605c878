"""Checking whether logging the outcome would do most of what a repair does."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from yatchew_sm.arrays import Floats, Ints
from yatchew_sm.output.findings.repair import LoggedOutcome
from yatchew_sm.remedies.terms.changes import Change, with_changes
from yatchew_sm.remedies.terms.operands import Operand
from yatchew_sm.sample.inputs.formulas.text import has_log
from yatchew_sm.sample.sample import Sample

from .shapes import replacements


def logged_outcome(
    sample: Sample,
    suspects: Sequence[Operand],
    wild: Ints,
    misfit: float,
    passes: Callable[[Sample], bool],
) -> LoggedOutcome | None:
    """The advice to log the outcome, if that would help enough; otherwise None.

    `misfit` is the share of the squared error that is due to the wrong form, and logging must
    remove over half of it. The logged model must also pass the scan, as `passes` tells, unless it
    removes a third of all the squared error: on large data, no short model passes.

    One of the `suspects` may be logged too, as in a power law, but what that achieves alone is not
    counted. Nor are the `wild` rows, whose regressors are extreme outliers.
    """
    can_log = sample.outcome_is_observed and sample.outcome.min() > 0 and sample.fit.spans_constant
    if not can_log or has_log(sample.outcome_name):
        return None
    logged = replace(sample, outcome=np.log(sample.outcome), estimates=None)
    logs = [[one] for x in suspects for one in replacements(x) if one.shapes == ("log",)]
    weights = np.ones(sample.nobs) if sample.weights is None else sample.weights.copy()
    weights[wild] = 0
    observed = sample.outcome / sample.outcome.max()

    def squared_error(changes: Sequence[Change], *, in_logs: bool) -> float:
        """The squared error in the outcome's own units, after rescaling the predictions to fit."""
        fitted: Floats = with_changes(sample, changes, logged if in_logs else sample).fitted
        largest = fitted[weights > 0].max()
        fitted = np.exp(np.minimum(fitted - largest, 0)) if in_logs else fitted / largest
        scale = (weights * fitted) @ observed / ((weights * fitted) @ fitted)
        return float(weights @ (observed - scale * fitted) ** 2)

    errors = [squared_error(changes, in_logs=True) for changes in ([], *logs)]
    best, before = int(np.argmin(errors)), squared_error([], in_logs=False)
    without = min(before, squared_error(logs[best - 1], in_logs=False)) if best else before
    removed, changes = (without - errors[best]) / before, logs[best - 1] if best else []
    if removed <= misfit / 2:
        return None
    if removed < 1 / 3 and not passes(with_changes(sample, changes, logged)):
        return None
    also = logs[best - 1][0].name if best else None
    return LoggedOutcome(sample.outcome_name, also, 1 - errors[best] / before)
