"""The `Estimator` for mixed models, GEE and random effects, which are tested by their pooled fit.

Such a model has the same mean as the fit that ignores its groups, and errors that are independent
between groups. So the clustered tests of that pooled fit are tests of its form.
"""

from dataclasses import dataclass, replace

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.sample.checks import Check, LinkPlots, Ordering, OwnChecks
from yatchew_sm.sample.estimator import Estimator, Procedure, Traits
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.users_fit import StatedDependence

WITH_CLUSTERS: frozenset[Procedure] = frozenset(
    ["order", "stute", "chow", "repair", "estimate", "curve"]
)
INDEPENDENT = "It assumes independent errors, and these are related within groups."
ADVICE: dict[Procedure, str] = {
    "classic": f"{INDEPENDENT} Use method='calibrated'.",
    "white": f"{INDEPENDENT} To allow for unequal variances, fit the same terms with standard "
    "errors clustered by group.",
    "breusch_godfrey": f"{INDEPENDENT} The tests of form allow for any correlation there.",
}


@dataclass(frozen=True)
class Pooled(Estimator[Sample]):
    pooled: Estimator[Sample]  # least squares, or a GLM
    name: str  # of the user's model, as a title
    noun: str  # and in a sentence
    arguments: tuple[str, ...]  # what it needs to describe its groups, beside its formula
    notes: tuple[str, ...] = ()  # on how its groups and weights were read

    def traits(self, sample: Sample) -> Traits:
        traits = self.pooled.traits(sample)
        note = (
            f"The form of the {self.noun} is tested on the pooled fit of the same terms, which "
            "ignores the groups but assumes the same mean. Residuals and their plots are the "
            "pooled fit's. Group effects that are related to the regressors "
            "can look like a wrong form."
        )
        return replace(
            traits,
            name=self.name,
            comparable_estimates=None,
            without_estimate="leave the model with no estimate",
            fit_name="the pooled fit",
            weighting=f"The rows are pooled over their groups. {traits.weighting}".strip(),
            group_arguments=self.arguments,
            notes=(note, *self.notes),
            supports=traits.supports & WITH_CLUSTERS,
            refusal=f"is not defined for this {self.noun}.",
            advice={**traits.advice, **ADVICE},
        )

    def fit(self, sample: Sample) -> Fit:
        return self.pooled.fit(sample)

    def estimate(self, sample: Sample, subject: str) -> Sample:
        return self._rewrapped(sample, self.pooled.estimate(sample, subject))

    def stepped(self, sample: Sample, fitted: Floats) -> Sample:
        return self._rewrapped(sample, self.pooled.stepped(sample, fitted))

    def _rewrapped(self, sample: Sample, estimated: Sample) -> Sample:
        """Put the `Pooled` wrapper back on a sample that the inner estimator returned."""
        if estimated.estimator is sample.estimator:  # There was nothing to do.
            return estimated
        return replace(estimated, estimator=replace(self, pooled=estimated.estimator))

    def faults(self, sample: Sample) -> list[Finding]:
        return self.pooled.faults(sample)

    def has_noisy_effects(self, sample: Sample) -> bool:
        return self.pooled.has_noisy_effects(sample)

    def weight_scales(self, sample: Sample) -> Floats | None:
        return self.pooled.weight_scales(sample)

    def adjust(self, sample: Sample, errors: ErrorModel) -> ErrorModel:
        return self.pooled.adjust(sample, errors)

    def own_checks(self, sample: Sample, variance_by: Ordering | None) -> OwnChecks:
        checks = self.pooled.own_checks(sample, None)
        return PooledChecks(checks, sample.traits.has_known_variance)


@dataclass(frozen=True)
class PooledChecks(OwnChecks):
    """The pooled fit's `OwnChecks`, less every test and plot of the errors' distribution."""

    pooled: OwnChecks
    has_known_variance: bool

    @property
    def powers_row(self) -> str:
        return self.pooled.powers_row

    @property
    def dispersion(self) -> float | None:
        return self.pooled.dispersion if self.has_known_variance else None

    def tests(self) -> dict[str, Check]:
        return {}

    def plotted(self) -> tuple[Floats, LinkPlots | None]:
        fitted, link_plots = self.pooled.plotted()
        return fitted, link_plots and link_plots._replace(quantile_residuals=None)


def as_pooled(
    sample: Sample,
    name: str,
    noun: str,
    arguments: tuple[str, ...],
    stated: StatedDependence,
    notes: tuple[str, ...] = (),
) -> Sample:
    """Turn the sample of a pooled fit into that of the grouped model which it stands for."""
    return replace(
        sample,
        estimator=Pooled(sample.estimator, name, noun, arguments, notes),
        stated=replace(stated, model=noun),
    )
