from ..arrays import Floats

def subtract_step(
    q: Floats, v: Floats, first: int, step: Floats, inverse_gaps: Floats, d: Floats
) -> None: ...
def add_step(
    q: Floats, v: Floats, first: int, step: Floats, d: Floats, s: Floats, q_s_v: Floats
) -> None: ...
