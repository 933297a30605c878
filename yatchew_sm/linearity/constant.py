"""A model that lacks a constant, which the tests of form cannot tell from a curve."""

import numpy as np

from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.output.findings.kinds import USUAL_LEVEL
from yatchew_sm.sample.sample import Sample


def constant_pvalue(errors: ErrorModel) -> float | None:
    """The p-value of adding a constant; None if the model has one, or it cannot be tested."""
    fit = errors.fit
    if fit.spans_constant:
        return None
    added = add_variables(fit, fit.whiten(np.ones((1, fit.nobs))))
    try:
        return errors.test_added(added).pvalue if 0 < added.df < fit.df_resid else None
    except NotApplicable:
        return None


def constant_notes(sample: Sample, fit: Fit, pvalue: float) -> tuple[str, ...]:
    """A note for a single test that has rejected a fit with no constant."""
    if pvalue >= USUAL_LEVEL or fit.spans_constant:
        return ()
    return (
        "The model has no constant, and that alone can make the test reject. If you meant it to "
        f"have one, {sample.source.how_to_add_a_constant}.",
    )
