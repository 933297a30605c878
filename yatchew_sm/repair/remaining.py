"""The evidence that a repair has not removed, although the scan may now pass.

The scan's adjustment across rows depends on the other rows. So a change elsewhere in the model can
turn a rejection into a pass, and leave the evidence as it was.
"""

from ..findings.form import JOINT, LINK
from ..results.scan import ScanResult, ScanRow, holm_factor, rejected_rows, row_named
from .candidates import Changes


def remaining_evidence(
    first: ScanResult, latest: ScanResult, changes: Changes, alpha: float
) -> list[ScanRow]:
    """The latest scan's rows that were rejected at first, and are not cured.

    Such a row would still be rejected under its first adjustment. Or no change touched it, and it
    would be rejected without any adjustment.
    """
    touched, found = {JOINT, LINK}.union(*changes), []
    for old in rejected_rows(first, alpha):
        new = row_named(latest, _latest_name(old.name, changes))
        if new is None or new.unadjusted is None:
            continue
        is_untouched = new.subjects == old.subjects and touched.isdisjoint(old.subjects)
        if new.unadjusted * (1 if is_untouched else holm_factor(first, old)) < alpha:
            found.append(new)
    return found


def _latest_name(name: str, changes: Changes) -> str:
    """The name of a regressor's row, once a transform may have taken its place."""
    change = changes.get((name,))
    return name if change is None or change.replaces is None else change.code
