"""Chow's test of equal coefficients across groups."""

from typing import Any

import numpy as np
import pandas as pd

from ..adapters import load_sample
from ..algebra.fitting.added_variables import add_variables
from ..arrays import Flags, Floats
from ..exceptions import NotApplicable
from ..inputs.tables import unknown_column
from ..results.hypothesis import HypothesisResult
from ..runtime.caller import warn
from ..runtime.options import check_flag
from ..sample.cautions import sample_cautions
from ..sample.columns.selection import ColumnChoice, as_keys, complete_column, design_place
from ..sample.dependence import run_or_fall_back, with_dependence
from ..sample.sample import Sample
from ..words import join_names

MAX_COEFFICIENTS = 2000
MAX_VALUES = 200_000_000


def chow_test(
    results: Any,
    group: Any,
    *,
    data: Any = None,
    exog_cols: ColumnChoice = None,
    het_robust: bool = False,
    cluster: Any = None,
    absorb: Any = None,
) -> HypothesisResult:
    """Test that a regression's coefficients are the same in two or more groups.

    Parameters
    ----------
    results : a fit or str
        The pooled least-squares fit, or a formula to fit by OLS on `data`.
    group : str or array_like
        A column name, or a label for each row. A Series is matched by its index.
    data : DataFrame, optional
        The table for a formula. With a fit, a place to find `group`.
    exog_cols : str, int or list of them, optional
        The coefficients that may differ, the rest being common. By default all of them, the
        constant included. A variable's name selects every design column made from it alone.
    het_robust : bool
        Use a chi-square Wald test with the HC3 covariance in place of the F test.
    cluster, absorb : optional
        Clusters and fixed effects, as in `linear_specification_yatchew`. By default they are the
        fit's own. With clusters it is a chi-square score test, whatever `het_robust` is.
        Absorbed effects are common to the groups.

    Returns
    -------
    HypothesisResult
        Its `df` counts only the differences that the data can identify.
    """
    het_robust = check_flag(het_robust, "het_robust")
    sample = load_sample(results, data, absorb).require_support("chow")
    sample = with_dependence(sample, cluster, in_time=False)
    result = run_or_fall_back(sample, lambda used: _run_chow(used, group, exog_cols, het_robust))
    warn(*result.warnings)
    return result


def _run_chow(
    sample: Sample, group: Any, exog_cols: ColumnChoice, het_robust: bool
) -> HypothesisResult:
    labels, name = complete_column(sample, group, "group")
    codes, levels = pd.factorize(labels)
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
    fit = sample.testable_fit()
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
    evidence = sample.error_model(fit, robust=het_robust).test_differences(added)
    names = tuple(sample.design.names[j] for j in places)
    which = "All coefficients" if exog_cols is None else f"The coefficients of {join_names(names)}"
    return HypothesisResult(
        title=f"Chow test ({evidence.form})",
        **evidence.significance._asdict(),
        nobs=fit.nobs,
        exog_cols=names,
        null=f"{which} are the same in the {len(levels)} groups of {name}.",
        alternative="At least one differs between groups.",
        warnings=sample_cautions(sample),
        notes=sample.test_notes + evidence.notes,
        **sample.dependence.fields,
    )


def _varying_coefficients(sample: Sample, choice: ColumnChoice) -> list[int]:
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
    """A basis (q x n) of these whitened columns in one group, and zero outside it; its rounding."""
    fit = sample.fit_part(member, places)
    stack = np.zeros((fit.rank, sample.nobs))
    stack[:, member] = fit.basis.T
    return stack, fit.basis_rounding
