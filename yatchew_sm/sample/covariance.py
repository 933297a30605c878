"""The kind of covariance that the user's fit has. Adapters read it; nobody else parses its name."""

from typing import Literal, NamedTuple

# "fixed" has a scale that the user gave, and "deviance" one from a GLM's deviance. "serial" is any
# covariance with lags, in a panel too.
Kind = Literal["usual", "fixed", "deviance", "robust", "cluster", "serial"]


class Covariance(NamedTuple):
    name: str = "nonrobust"  # for a sentence
    kind: Kind = "usual"
    # The power of 1 - leverage that squared residuals are divided by: 1 in HC2, and 2 in HC3.
    leverage_power: int = 0
    is_scaled: bool = False  # whether a robust one is multiplied by n / df, as HC1 is
    is_ours: bool = False  # whether it was computed here, since the library's own can be wrong

    @property
    def allows_for_dependence(self) -> bool:
        return self.kind in ("cluster", "serial")

    @property
    def allows_unequal_variances(self) -> bool:
        return self.kind not in ("usual", "fixed", "deviance")

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            "The fit's own standard errors are computed again here, and can differ from those that "
            "it prints."
        )
        return (note,) if self.is_ours else ()


CLUSTERED = Covariance("cluster", "cluster")
ROBUST = Covariance("heteroskedasticity-robust", "robust", is_scaled=True)
RECOMPUTED = Covariance("robust, computed again", "robust", is_ours=True)
RECOMPUTED_CLUSTERED = Covariance("clustered, computed again", "cluster", is_ours=True)
