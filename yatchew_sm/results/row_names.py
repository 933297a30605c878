"""The report's tests in words. The keys are those of its frame."""

from typing import NamedTuple

REJECT, NO_EVIDENCE, NOT_APPLICABLE = "reject", "no evidence", "not applicable"


class RowName(NamedTuple):
    title: str
    in_prose: str
    null: str


ROW_NAMES = {
    "yatchew": RowName("Yatchew", "Yatchew's test", "right form"),
    "linearity_scan": RowName("Linearity scan", "the scan", "right form"),
    "reset": RowName("RESET", "RESET", "right form"),
    "link": RowName("Link test", "the link test", "right link"),
    "breusch_pagan": RowName("Breusch-Pagan", "Breusch-Pagan", "equal variance"),
    "white": RowName("White", "White", "equal variance"),
    "white_fitted": RowName("White, fitted", "White on fitted values", "equal variance"),
    "goldfeld_quandt": RowName("Goldfeld-Quandt", "Goldfeld-Quandt", "equal variance"),
    "jarque_bera": RowName("Jarque-Bera", "Jarque-Bera", "normal errors"),
    "calibration": RowName("Calibration", "Hosmer-Lemeshow", "calibrated"),
    "dispersion": RowName("Dispersion", "the dispersion test", "family's variance"),
    "excess_zeros": RowName("Excess zeros", "the test of zeros", "no extra zeros"),
    "breusch_godfrey": RowName("Breusch-Godfrey", "Breusch-Godfrey", "uncorrelated"),
}
