"""Findings that a test could not allow for the clusters or times that were declared."""

from collections.abc import Sequence
from dataclasses import dataclass

from yatchew_sm.output.words import join_names

from .kinds import DependenceDoubt

CAN_REJECT = "can make it reject a correct model"


@dataclass(frozen=True)
class AssumesIndependence(DependenceDoubt):
    model: str  # as in "mixed model", if the model itself implies related errors; or empty
    covariance: str  # the fit's cov_type
    obstacle: str  # why the fit's clusters or times could not be used, if known

    def __str__(self) -> str:
        fit = f"is a {self.model}" if self.model else f"uses cov_type={self.covariance!r}"
        return (
            f"The fit {fit}, but this test assumes independent errors: serial or within-cluster "
            f"correlation {CAN_REJECT}. Test cluster means, or add the suspect terms and use the "
            f"fit's own wald_test. {self.obstacle}"
        ).strip()


@dataclass(frozen=True)
class UnusedDependence(DependenceDoubt):
    obstacle: str

    def __str__(self) -> str:
        return f"The dependence that the fit allows for is not used here. {self.obstacle}".strip()


@dataclass(frozen=True)
class IgnoredDimensions(DependenceDoubt):
    """The errors are clustered in more ways than the test can allow for."""

    reason: str
    used: Sequence[str]
    ignored: Sequence[str]

    def __str__(self) -> str:
        return (
            f"{self.reason} It uses {join_names(self.used)}, and ignores "
            f"{join_names(self.ignored)}: correlation there {CAN_REJECT}."
        )


@dataclass(frozen=True)
class FewClusters(DependenceDoubt):
    name: str
    clusters: int
    fewest: int
    is_absorbed: bool
    ignored_by: str = "This result"

    def __str__(self) -> str:
        few = (
            f"Clustering needs at least {self.fewest} clusters, and {self.name} has {self.clusters}"
        )
        if not self.is_absorbed:
            return f"{few}. {self.ignored_by} ignores them, and can be too sure."
        return (
            f"{few}, so their effects are absorbed instead, and the form is judged within them. "
            "That allows only for an error that a whole cluster shares."
        )


@dataclass(frozen=True)
class UnusedClusters(DependenceDoubt):
    """A test cannot be run with the clusters that we chose by default."""

    name: str
    obstacle: str

    def __str__(self) -> str:
        return (
            f"This test has no answer with errors clustered by {self.name}, so it takes them to be "
            f"independent: correlation there {CAN_REJECT}. {self.obstacle}"
        )


@dataclass(frozen=True)
class RelatedAcrossEntities(DependenceDoubt):
    entities: str

    def __str__(self) -> str:
        return (
            "The fit's covariance also lets errors be related across its entities. The test allows "
            f"only for {self.entities}, so such correlation {CAN_REJECT}."
        )
