from ..algebra.least_squares import Fit
def leverage_cautions(fit: Fit) -> tuple[str, ...]:
    return ()
