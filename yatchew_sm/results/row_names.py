"""The printed name and null hypothesis of each test, by its key in the report's `to_frame()`."""

from typing import NamedTuple

REJECT, NO_EVIDENCE, NOT_APPLICABLE = "reject", "no evidence", "not applicable"


class RowName(NamedTuple):
    title: str
    null: str


ROW_NAMES = {
    "yatchew": RowName("Yatchew", "right form"),
    "linearity_scan": RowName("Linearity scan", "right form"),
    "reset": RowName("RESET", "right form"),
    "link": RowName("Link test", "right link"),
    "breusch_pagan": RowName("Breusch-Pagan", "equal variance"),
    "white": RowName("White", "equal variance"),
    "white_fitted": RowName("White, fitted", "equal variance"),
    "goldfeld_quandt": RowName("Goldfeld-Quandt", "equal variance"),
    "jarque_bera": RowName("Jarque-Bera", "normal errors"),
    "calibration": RowName("Calibration", "calibrated"),
    "dispersion": RowName("Dispersion", "family's variance"),
    "excess_zeros": RowName("Excess zeros", "no extra zeros"),
    "proportional_hazards": RowName("Schoenfeld", "constant effect"),
    "instrument_form": RowName("Scan", "linear in controls"),
    "first_stage": RowName("First stage", "no relevance"),
    "overidentification": RowName("Overidentification", "one estimate"),
    "breusch_godfrey": RowName("Breusch-Godfrey", "uncorrelated"),
}


def row_name(key: str) -> RowName:
    """Look up a test's name and null. "first_stage[educ]" is named "First stage of educ"."""
    kind, _, subject = key.partition("[")
    title, null = ROW_NAMES[kind]
    return RowName(f"{title} of {subject[:-1]}" if subject else title, null)
