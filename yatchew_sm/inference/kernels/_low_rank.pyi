from typing import Protocol

from ...arrays import Floats, Ints
from ._window import Window

class Basis(Protocol):
    q: Floats
    dummies: int
    codes: Ints
    values: Floats

class Run:
    def __init__(self, basis: Basis, rows: slice) -> None: ...
    def band_products(self, w_q: Window, v: Floats) -> Floats: ...
    def correct(
        self, upper: Floats, v: Floats, inverse_gaps: Floats, d: Floats
    ) -> tuple[float, Floats]: ...
    def band_form(self, w_v: Window, v: Floats) -> float: ...
    def robust_sums(
        self, w_v: Window, w_s_q: Window, upper: Floats, v: Floats, d: Floats, s: Floats
    ) -> tuple[float, float, float, Floats, Floats]: ...
    def scaled_products(self, w_r_p: Window, p: Floats, r: Floats, v: Floats) -> Floats: ...
    def single_row_sums(
        self, w_r_s_q: Window, w_r_s_v: Window, v: Floats, r: Floats, d: Floats, s: Floats
    ) -> tuple[float, Floats]: ...
