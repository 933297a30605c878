"""The `Estimator` for 2SLS, and its warnings about the instruments.

The sample's design is that of the structural equation.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.algebra.fitting.solve import fit_least_squares
from yatchew_sm.algebra.fitting.two_stage import fit_two_stages
from yatchew_sm.arrays import Floats
from yatchew_sm.exceptions import NoEstimate
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.models.estimators.least_squares import LeastSquares
from yatchew_sm.output.findings.instruments import (
    ReproducedRegressors,
    TermsWithoutInstruments,
    WeakInstruments,
)
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.output.words import join_names
from yatchew_sm.sample.checks import Ordering, OwnChecks
from yatchew_sm.sample.columns import stored
from yatchew_sm.sample.columns.roles import instrumented_variables
from yatchew_sm.sample.estimator import WEAK_BELOW, Estimator, Procedure, Strength, Traits
from yatchew_sm.sample.fitting import fit_design
from yatchew_sm.sample.inputs.design import Design, side_by_side
from yatchew_sm.sample.sample import Sample

from .checks import TwoStageChecks
from .statistics import first_stage_strengths

SCREENED_ROWS = 1000
ADVICE: dict[Procedure, str] = {
    "chow": "Add the group's interactions to the regressors and to the instruments, and test them "
    "with wald_test_nonlinear; or add the group and read the (groups) row of linearity_scan.",
    "white": "Fit with robust standard errors, which hold whether or not the variances are equal. "
    "diagnose has the checks that suit this fit.",
    "repair": "Use check_estimate, which gives the estimate and a formula with flexible controls.",
}
HOW_TO_READ = (
    "The tests of form are of the structural equation: 2SLS does not need a correct first stage. "
    "With weak instruments they have little power, and effects that differ between people can "
    "also cause a rejection."
)

# The instruments reproduce a regressor, but for rounding, if its first-stage F is this many times
# n.
ALL_BUT_ROUNDING = 1e8


@dataclass(frozen=True)
class TwoStage(Estimator[Sample]):
    endogenous: tuple[int, ...]  # places in the design. Any other column instruments itself.
    instruments: Design  # those that are not in the design
    # The columns that were declared endogenous, but are linear combinations of the instruments.
    reproduced: tuple[int, ...] = ()

    def traits(self, sample: Sample) -> Traits:
        traits, first = LeastSquares().traits(sample), len(self._exogenous(sample))
        instrumented = (
            "Each endogenous regressor is replaced by its first-stage fitted values, since those "
            "set the standard errors."
        )
        endogenous = join_names(sample.design.term_names(self.endogenous))
        instruments = join_names(self.instruments.term_names(range(len(self.instruments.names))))
        return replace(
            traits,
            name="2SLS",
            endogenous=self.endogenous,
            instruments=tuple(range(first, first + len(self.instruments.names))),
            without_estimate="leave the model unidentified",
            weighting=f"{traits.weighting} {instrumented if self.endogenous else ''}".strip(),
            notes=(HOW_TO_READ,),
            detail=f", with {endogenous} instrumented by {instruments}" if endogenous else "",
            supports=frozenset(["breusch_godfrey", "estimate", "curve"]),
            refusal="is not defined for an instrumental-variables (IV) fit, whose errors are "
            "related to some of its regressors.",
            advice=ADVICE,
        )

    def _exogenous(self, sample: Sample) -> list[int]:
        return [j for j in range(len(sample.design.names)) if j not in self.endogenous]

    def reduced_form(self, sample: Sample) -> Sample:
        return replace(
            sample,
            design=side_by_side(sample.design.only(self._exogenous(sample)), self.instruments),
            estimator=LeastSquares(),
            estimates=None,
            has_fitted_columns=sample.estimates is not None,
        )

    def fit(self, sample: Sample) -> Fit:
        matrix = sample.design.matrix
        if not self.endogenous:
            return fit_design(sample, matrix)
        names = join_names(sample.design.term_names(self.endogenous))
        known = "the exogenous regressors" + " and the effects" * bool(sample.effects)
        try:
            fit = fit_two_stages(
                partial(fit_design, sample), sample.reduced_form.fit, matrix, self.endogenous
            )
        except NoEstimate:
            raise NoEstimate(
                f"The model is not identified: beyond {known}, the instruments have no separate "
                f"variation that predicts {names}. Each endogenous regressor needs an instrument "
                f"of its own that is not collinear with {known}. Add one, and fit again."
            ) from None
        if set(self.endogenous).isdisjoint(fit.columns.kept):
            raise NoEstimate(
                f"The model is not identified: {known} leave no variation in {names}. Drop those "
                "that determine it, and fit again."
            )
        return fit

    def estimate(self, sample: Sample, subject: str) -> Sample:
        _ = sample.fit  # It raises NoEstimate if the model is not identified.
        return sample

    def strengths(self, sample: Sample) -> Mapping[int, Strength]:
        return first_stage_strengths(sample)

    def faults(self, sample: Sample) -> list[Finding]:
        return [
            *_on_reproduced_regressors(sample, self.reproduced),
            *_on_terms_without_instruments(sample),
            *_on_weak_instruments(sample),
        ]

    def has_noisy_effects(self, sample: Sample) -> bool:
        return LeastSquares().has_noisy_effects(sample)

    def weight_scales(self, sample: Sample) -> Floats | None:
        return LeastSquares().weight_scales(sample)

    def adjust(self, sample: Sample, errors: ErrorModel) -> ErrorModel:
        errors, scales = errors.as_clustered(), sample.weight_scales
        return errors if scales is None else errors.reweighted(scales)

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        return TwoStageChecks(sample)


def as_two_stage(
    sample: Sample, instruments: Design, suspects: Sequence[int], *, are_declared: bool = True
) -> Sample:
    """Turn the least-squares sample of a structural equation into that of its 2SLS fit.

    The design's columns at the `suspects` are endogenous, unless the instruments and the other
    columns span them. `are_declared` says that the user named them as endogenous. If not, some may
    only be exogenous columns that are coded differently among the instruments.
    """
    design = sample.design
    others = design.only([j for j in range(len(design.names)) if j not in suspects])
    known = [others.matrix, instruments.matrix]
    endogenous = [j for j in suspects if not _is_spanned(design.matrix[:, j], known)]
    # A constant among the instruments adds nothing to a full set of dummies in the design.
    needed = [
        k
        for k, column in enumerate(instruments.matrix.T)
        if k in instruments.varying
        or not _is_spanned(column, [np.delete(design.matrix, endogenous, axis=1)])
    ]
    reproduced = [j for j in suspects if j not in endogenous and j in design.varying]
    reproduced = reproduced if are_declared or not endogenous else []
    estimator = TwoStage(tuple(endogenous), instruments.only(needed), tuple(reproduced))
    return replace(sample, estimator=estimator)


def _is_spanned(column: Floats, matrices: Sequence[Floats]) -> bool:
    """Whether the column is a linear combination of these matrices' columns.

    A sample of the rows is tried first, since it usually shows that it is not.
    """
    for step in dict.fromkeys([max(1, len(column) // SCREENED_ROWS), 1]):
        some = np.hstack([matrix[::step] for matrix in matrices])
        if not some.size or not fit_least_squares(column[::step], some).is_exact:
            return False
    return True


def _on_weak_instruments(sample: Sample) -> Iterator[Finding]:
    for place, strength in sample.strengths.items():
        if strength.is_weak:
            name = sample.design.names[place]
            yield WeakInstruments(name, strength.test.statistic, strength.kind, WEAK_BELOW)


def _on_reproduced_regressors(sample: Sample, exactly: Sequence[int]) -> Iterator[Finding]:
    nearly = [
        j for j, one in sample.strengths.items() if one.plain > ALL_BUT_ROUNDING * sample.nobs
    ]
    if names := sample.design.term_names([*exactly, *nearly]):
        yield ReproducedRegressors(names, are_all=set(sample.traits.endogenous) <= set(nearly))


def _on_terms_without_instruments(sample: Sample) -> Iterator[Finding]:
    """Warn of exogenous columns that are made from an endogenous one, such as its square.

    They may be made in the formula, or stored in the data.
    """
    design, endogenous = sample.design, sample.traits.endogenous
    exogenous, variables = (
        set(design.varying).difference(endogenous),
        instrumented_variables(sample),
    )
    for j in endogenous:
        term, column = design.terms[j], design.matrix[:, j]
        own = variables.intersection(part.variable for part in term.parts)
        if not own or not term.is_function_of(own):
            continue
        found = {k for k in exogenous if design.terms[k].involves(own)}
        found.update(stored.stored_functions(design, column, exogenous - found))
        found.update(
            stored.stored_products(design, {j: column}, exogenous - found, exogenous - found)
        )
        exogenous -= found
        if names := design.term_names(sorted(found)):
            yield TermsWithoutInstruments(names, sorted(own))
