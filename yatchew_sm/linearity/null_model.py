"""The model that a linearity test takes as its null, and whether it can be wrong at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.groupings import Grouping
from yatchew_sm.algebra.polynomial import polynomial_basis, term_count
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate, NotApplicable, Saturated, UnusableClusters
from yatchew_sm.ordering.stops import Stops
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.columns.regressors import Regressor
from yatchew_sm.sample.columns.selection import OrderingColumns
from yatchew_sm.sample.columns.stored import stored_in
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.inputs.design import plain_design, side_by_side
from yatchew_sm.sample.inputs.values import is_two_valued
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import hypotheses, tested_mean

from .periods import powers_by_period, testable_doses

MAX_ORDER = 20
MAX_TERMS = 500
MAX_POLYNOMIAL_VALUES = 200_000_000


@dataclass(frozen=True)
class NullModel:
    """The fitted model that the test takes to be right, and its hypotheses in words."""

    order: int  # the public argument: 1 for the user's own model, or else a polynomial's degree
    sample: Sample  # whose weights and errors the test takes
    fitted: Sample  # the model itself
    fit: Fit
    controls: list[int]  # places in the design; empty unless they were needed
    null: str
    alternative: str


def fit_null_model(
    sample: Sample, columns: OrderingColumns, order: int, *, find_controls: bool = False
) -> NullModel:
    """Fit the user's model. Any `order` but 1 replaces the columns by a polynomial in them."""
    subject, names = tested_mean(sample), join_names(columns.subjects(sample))
    if order == 1:
        return NullModel(
            order,
            sample,
            sample,
            testable_fit(sample),
            control_places(sample, columns) if find_controls else [],
            *hypotheses(sample, names),
        )
    sample.require_support("order")
    doses, terms = testable_doses(sample, columns.regressors), sample.design.terms
    by_period = order * sum(dose.periods.count - 1 for dose in doses)
    _check_polynomial_size(sample.nobs, len(columns.names), order, by_period)
    controls = [
        j
        for j in control_places(sample, columns)
        if not any(terms[j].is_function_of(dose.variables) for dose in doses)
        or not terms[j].involves(columns.variables)
    ]
    if order == 0:  # An interaction with a control would let the mean depend on the columns.
        controls = [j for j in controls if not terms[j].involves(columns.variables)]
    basis = polynomial_basis(columns.values, order)
    if by_period:
        basis = np.vstack([basis, *(powers_by_period(dose, order) for dose in doses)])
    polynomial = _with_polynomial(sample, basis, controls)
    claim = f"is a polynomial of degree {order} in" if order else "does not depend on"
    given = f", given {join_names(sample.design.term_names(controls))}" if controls else ""
    return NullModel(
        order,
        # The weights' scales depend on the design.
        polynomial if sample.traits.is_weighted else sample,
        polynomial,
        testable_fit(sample, polynomial.fit),
        controls,
        f"{subject} {claim} {names}{given}.",
        f"It depends on {names}{' in some other way' if order else ''}.",
    )


def _with_polynomial(sample: Sample, basis: Floats, controls: Sequence[int]) -> Sample:
    """The model, estimated on a stack of polynomial terms and then some of its own columns."""
    terms = plain_design(basis.T, ["the polynomial"] * len(basis))
    design = side_by_side(terms, sample.design.only(controls))
    changed = replace(sample, design=design, estimates=None)
    try:
        return changed.estimator.estimate(changed, "The polynomial of this order")
    except NoEstimate as error:
        remedy = "Use a lower order, or fit the polynomial yourself and test that fit."
        raise NoEstimate(f"{error} {remedy}") from None


def _check_polynomial_size(nobs: int, width: int, order: int, by_period: int) -> None:
    terms = term_count(width, order) + by_period
    if terms > MAX_TERMS or terms * nobs > MAX_POLYNOMIAL_VALUES:
        raise ValueError(
            f"order={order} in {width} columns makes {terms:,} terms for {nobs:,} rows. The limit "
            f"is {MAX_TERMS} terms, and {MAX_POLYNOMIAL_VALUES:,} for terms times rows. "
            "Use a lower order or fewer columns."
        )


def require_something_to_test(
    sample: Sample, fit: Fit, stops: Stops, regressors: Sequence[Regressor], names: Sequence[str]
) -> None:
    """Refuse a model that already fits a separate mean to each value of these regressors."""
    if stops.count > fit.parameters or not fit.spans_groups(Grouping("stop", stops.labels())):
        return
    subject = join_names(names)
    values = f"each of the {stops.count} values of {subject}"
    if stops.laps > 1:
        values = f"each value of {subject} in each period"
    elif dose := next((one.dose for one in regressors if one.dose), None):
        raise UnusableClusters(
            f"Since {dose.constancy}, its form shows only within a level of {dose.periods.name}. "
            "But the test takes all the errors there to be related. Cluster by "
            f"{dose.units.name} alone."
        )
    if fit.is_oblique:
        raise NotApplicable(
            f"There is nothing to test: 2SLS makes the residuals average zero at {values}, "
            "whatever the true form. Only a column with more values can be tested."
        )
    if stops.laps == 1 and (products := _products_with_others(sample, regressors)):
        raise NotApplicable(
            f"There is nothing to test in {subject} alone: {fit.description} already fits a "
            f"separate mean to {values}. The form of {join_names(products)} could still be wrong. "
            "To test that, name its column in exog_cols; or for a dose, cluster by its units."
        )
    raise Saturated(
        f"There is nothing to test: {fit.description} already fits a separate mean to {values}. "
        "Only a column with more values can be tested."
    )


def _products_with_others(sample: Sample, regressors: Sequence[Regressor]) -> list[str]:
    """The terms that multiply one of the regressors, as a number, by some other variable.

    A product with a dummy counts even if it was stored, so that no formula reveals it.
    """
    design, chosen = sample.reduced_form.design, {n for one in regressors for n in one.variables}
    numbers = [one for one in regressors if not is_two_valued(one.values)]
    names = {name for one in numbers for name in one.variables}

    def is_product(place: int) -> bool:
        term, column = design.terms[place], design.matrix[:, place]
        if any(not part.categorical and part.inputs & names for part in term.parts):
            return not term.is_function_of(chosen)
        is_on = column != 0
        return place in design.numeric and any(
            np.allclose(column[is_on], one.values[is_on], atol=0) and one.values[~is_on].any()
            for one in numbers
        )

    return design.term_names([j for j in design.varying if is_product(j)])


def control_places(sample: Sample, columns: OrderingColumns) -> list[int]:
    """The design's columns that are neither constant nor functions of the chosen ones."""
    chosen = {j for regressor in columns.regressors for j in regressor.places}
    candidates = [
        j
        for j in sample.design.varying
        if j not in chosen and not sample.design.terms[j].is_function_of(columns.variables)
    ]
    stored = stored_in(sample.design, columns.values, candidates)
    return [j for j in candidates if j not in stored]
