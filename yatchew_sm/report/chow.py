"""Chow's test of equal coefficients across groups."""

from typing import Any

import numpy as np
import pandas as pd

from yatchew_sm.algebra.fitting.added_variables import add_variables
from yatchew_sm.arrays import Flags, Floats
from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.findings.approximations import EqualVariancesAssumed
from yatchew_sm.output.words import join_names
from yatchew_sm.results.base import announced, concluded
from yatchew_sm.results.hypothesis import HypothesisResult
from yatchew_sm.runtime.options import check_flag
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.selection import ColumnChoice, as_keys, complete_column, design_place
from yatchew_sm.sample.dependence import attempts
from yatchew_sm.sample.fitting import fit_part, testable_fit
from yatchew_sm.sample.inputs.tables import unknown_column
from yatchew_sm.sample.inputs.untidy_text import faults_in_labels
from yatchew_sm.sample.labels import grouping_of
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import notes_on_a_test

MAX_COEFFICIENTS = 2000
MAX_VALUES = 200_000_000


def chow_test(
    results: Any,
    group: Any,
    *,
    data: Any = None,
    exog_cols: ColumnChoice = None,
    het_robust: bool | None = None,
    cluster: Any = None,
    absorb: Any = None,
    time_order: Any = None,
) -> HypothesisResult:
    """Test that a regression's coefficients are the same in two or more groups.

    Parameters
    ----------
    results : fitted model or str
        A least-squares, mixed or random-effects fit on all the groups together; or a formula, which
        is fitted by OLS on `data`.
    group : str or array_like
        A column name, or a label for each row. A Series is matched by its index.
    data : DataFrame, optional
        The table for a formula. With a fit, it supplies columns that the fit lacks.
    exog_cols : str, int or list of them, optional
        The coefficients that may differ, the rest being common. By default all of them, the
        constant included. A variable's name selects every design column made from it alone.
    het_robust : bool, optional
        Allow the error variance to differ between rows, by a chi-square Wald test with the HC3
        covariance. False gives the textbook F test. The default is True, unless a group is so small
        that its own coefficients fit some rows exactly.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related within a cluster. Two names
        give two-way clusters. The default is the fit's own clusters, or any that its effects or the
        data show. False gives independent errors.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model. The groups share them.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.

    Returns
    -------
    HypothesisResult
        Unpacks as ``(statistic, pvalue)``. Its `df` counts only the differences that the data can
        identify. With clusters or times it is a chi-square score test, whatever `het_robust` is.

    See Also
    --------
    linearity_scan : Its ``(groups)`` row tries every factor in the model.

    References
    ----------
    Chow, G. C. (1960). Tests of equality between sets of coefficients in two linear regressions.
    *Econometrica*, 28(3), 591-605.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import chow_test
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> result = chow_test(fit, "vote")  # Do the two candidates' voters share one equation?
    >>> print(f"chi2({result.df}) = {result.statistic:.2f}, p = {result.pvalue:.1e}")
    chi2(3) = 32.82, p = 3.5e-07
    """
    het_robust = None if het_robust is None else check_flag(het_robust, "het_robust")
    sample = load_sample(results, data, absorb).require_support("chow")
    labels, name = complete_column(sample, group, "group")
    labels, groups = labels.rename(name), grouping_of(labels, "group")
    sample = settled(sample, cluster, time_order, compared=groups)
    for attempt in attempts(sample):
        with attempt as used:
            result = _run_chow(used, labels, exog_cols, het_robust)
    return announced(result)


def _run_chow(
    sample: Sample, labels: pd.Series, exog_cols: ColumnChoice, het_robust: bool | None
) -> HypothesisResult:
    name, (codes, levels) = str(labels.name), pd.factorize(labels)
    if len(levels) < 2:
        raise ValueError(f"{name!r} has one value, and the test needs two or more groups.")
    places = _varying_coefficients(sample, exog_cols)
    total = len(sample.design.names) + (len(levels) - 1) * len(places)
    if total > MAX_COEFFICIENTS or total * sample.nobs > MAX_VALUES:
        raise ValueError(
            f"{len(levels):,} groups make {total:,} coefficients. The limit is "
            f"{MAX_COEFFICIENTS:,}, and {MAX_VALUES:,} for coefficients times rows. "
            "Use fewer groups or fewer exog_cols."
        )
    fit = testable_fit(sample)
    members = [codes == k for k in range(1, len(levels))]
    bases, roundings = zip(*(_within(sample, places, member) for member in members), strict=True)
    if sample.effects and exog_cols is None:  # The constant may be among the effects alone.
        bases, roundings = (
            (*bases, fit.whiten(np.array(members, float))),
            (*roundings, np.zeros(len(members))),
        )
    added = add_variables(fit, np.vstack(bases), np.concatenate(roundings))
    if added.df == 0:
        raise NotApplicable(
            f"There is nothing to test: the model already lets these coefficients differ by "
            f"{name}. Pass the pooled fit."
        )
    is_too_small = het_robust is None and added.fits_rows_exactly
    errors = sample.error_model(fit, robust=het_robust is not False and not is_too_small)
    evidence = errors.test_differences(added)
    names = tuple(sample.design.names[j] for j in places)
    which = "All coefficients" if exog_cols is None else f"The coefficients of {join_names(names)}"
    result = HypothesisResult(
        title=f"Chow test ({evidence.form})",
        **evidence.significance._asdict(),
        nobs=fit.nobs,
        exog_cols=names,
        null=f"{which} are the same in the {len(levels)} groups of {name}.",
        alternative="At least one differs between groups.",
        notes=notes_on_a_test(sample) + errors.notes + evidence.notes,
        **sample.dependence.fields,
    )
    doubts = [EqualVariancesAssumed(name)] if is_too_small and not errors.is_robust else []
    return concluded(result, [*sample_cautions(sample), *faults_in_labels([labels]), *doubts])


def _varying_coefficients(sample: Sample, choice: ColumnChoice) -> list[int]:
    """The positions of the coefficients that may differ between groups."""
    if choice is None:
        return list(range(len(sample.design.names)))
    places: list[int] = []
    for key in as_keys(choice, "exog_cols"):
        place = design_place(sample, key, "exog_cols")
        made_from = [j for j, term in enumerate(sample.design.terms) if term.is_function_of([key])]
        if place is None and not made_from:
            raise unknown_column(key, sample.design.names)
        places += made_from if place is None else [place]
    return list(dict.fromkeys(places))


def _within(sample: Sample, places: list[int], member: Flags) -> tuple[Floats, Floats]:
    """A basis of these whitened columns within one group, and each vector's rounding error.

    The basis has a row for each vector, which is zero outside the group.
    """
    fit = fit_part(sample, member, places)
    stack = np.zeros((fit.rank, sample.nobs))
    stack[:, member] = fit.basis.T
    return stack, fit.basis_rounding
