"""The verdict: which findings a result prints first, and in what order."""

from collections.abc import Iterable

from .approximations import TooFewClusters
from .curve import AboutTheCurve
from .estimate import ComparedEstimate, Cutoff, EstimateHolds
from .fit import ExactlyCollinear, MissingConstant, UnintendedModel
from .form import (
    FocusFault,
    FocusIsCurved,
    FormNotScanned,
    OtherTestsReject,
    Reassurance,
    RoughValues,
    WrongForm,
    YatchewRejects,
)
from .instruments import CurvedInstruments, InstrumentsDisagree
from .kinds import (
    DependenceDoubt,
    EstimateDoubt,
    Finding,
    FitFault,
    PoorApproximation,
    UnreliableEstimate,
)
from .quantiles import EqualSpreadAssumed
from .repair import Repair
from .rows import DominantRows, FarOutValue, ImpossibleRow, InfluentialRows
from .standard_errors import (
    IfIndependent,
    Miscalibrated,
    RobustErrorsFail,
    SerialCorrelation,
    UnclusteredErrors,
    WrongDispersion,
)
from .survival import (
    HazardsNotProportional,
    WeightsCountRows,
    WrongRobustErrors,
)

Kinds = tuple[type[Finding], ...]

# The most important first. A finding ranks with the first of these classes that it belongs to.
ORDER: Kinds = (
    # The fit is not what the user meant, or the design rules the check out.
    UnintendedModel,
    FitFault,
    MissingConstant,
    FarOutValue,
    Cutoff,
    # The p-values cannot be trusted.
    DependenceDoubt,
    DominantRows,
    PoorApproximation,
    AboutTheCurve,
    # The focus's own form is wrong, or its effect varies.
    FocusFault,
    # What happens to the estimate.
    UnreliableEstimate,
    ComparedEstimate,
    EstimateDoubt,
    InstrumentsDisagree,
    # The form of the other regressors.
    Repair,
    WrongForm,
    YatchewRejects,
    RoughValues,
    FormNotScanned,
    CurvedInstruments,
    HazardsNotProportional,
    # The standard errors, and the rest.
    SerialCorrelation,
    UnclusteredErrors,
    RobustErrorsFail,
    WrongRobustErrors,
    WeightsCountRows,
    EqualSpreadAssumed,
    WrongDispersion,
    OtherTestsReject,
    InfluentialRows,
    IfIndependent,
    ExactlyCollinear,
    # What calls for no action.
    Reassurance,
)

# Whatever suppresses the estimate also suppresses the doubts about it.
ON_THE_ESTIMATE: Kinds = (ComparedEstimate, EstimateDoubt)

# Each kind of finding suppresses these others, which it makes misleading or redundant. They must
# come later in ORDER.
UNDERCUTS: dict[type[Finding], Kinds] = {
    UnintendedModel: (*ON_THE_ESTIMATE, Repair, IfIndependent),
    ImpossibleRow: (DominantRows,),
    MissingConstant: (*ON_THE_ESTIMATE, Reassurance),
    FarOutValue: (Repair,),
    Cutoff: (*ON_THE_ESTIMATE, CurvedInstruments, Repair),
    TooFewClusters: (Reassurance,),
    FocusFault: (Miscalibrated,),
    FocusIsCurved: (EstimateHolds,),  # Both estimates keep the form that was rejected.
    UnreliableEstimate: (ComparedEstimate,),
    # The flexible controls have answered what a curved instrument leaves open.
    ComparedEstimate: (CurvedInstruments,),
    Repair: (WrongForm, Miscalibrated),
    WrongForm: (Miscalibrated,),
    SerialCorrelation: (RobustErrorsFail, IfIndependent),
    OtherTestsReject: (Reassurance,),
}


def verdict(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The findings that no other suppresses, each once and the most important first."""
    kept: list[Finding] = []
    for finding in sorted(findings, key=_place):
        if finding not in kept and not any(_undercuts(earlier, finding) for earlier in kept):
            kept.append(finding)
    return tuple(kept)


def _place(finding: Finding) -> int:
    return [isinstance(finding, kind) for kind in ORDER].index(True)


def _undercuts(earlier: Finding, later: Finding) -> bool:
    return any(
        isinstance(earlier, kind) and isinstance(later, kinds) for kind, kinds in UNDERCUTS.items()
    )
