"""Deciding whether each absorbed factor is *swept* out by demeaning, or *joined* as dummies.

A sweep costs almost nothing, while each joined level costs a column of the fit's basis. But a test
is exact only if the factors that cross its clusters are joined. See docs/method.md, "Absorbed
effects".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from yatchew_sm.algebra.groupings import Grouping

# Up to this many rows, every result is exactly its definition.
EXACT_ROWS = 5000
# Limits on the levels that are joined, and on their dummies' size. FEW_LEVELS are always allowed.
FEW_LEVELS, MOST_LEVELS, MOST_LEVELS_IF_NEEDED = 60, 500, 3000
MOST_DUMMY_VALUES = 50_000_000


class SplitEffects(NamedTuple):
    swept: Sequence[Grouping]
    joined: Sequence[Grouping]


def split_effects(effects: Sequence[Grouping], clusters: Grouping | None) -> SplitEffects:
    """Choose a split: sweep the largest factor that nests in the clusters, and join the others.

    Any that the basis has no room for are swept too.
    """
    needed, room = _without_repeats(effects), _level_limit(len(effects[0].codes))
    nested: list[Grouping] = []
    crossed: list[Grouping] = []
    for factor in reversed(needed):
        (nested if clusters is None or factor.nests_in(clusters) else crossed).append(factor)
    # Crossed dummies keep the test exact, and sweeping the largest nested factor costs nothing.
    is_exact = sum(factor.count for factor in crossed) <= room
    candidates = [*crossed, *nested[:-1]] if is_exact else needed[::-1]
    totals = np.cumsum([factor.count for factor in candidates])
    joined = candidates[: np.count_nonzero(totals <= room)]
    swept = [factor for factor in needed if not any(factor is one for one in joined)]
    return SplitEffects(swept, joined)


def ways_to_split(effects: Sequence[Grouping]) -> list[SplitEffects]:
    """The splits that the basis has room for, in order of preference.

    First come those that sweep one factor, the largest first, and then the one that sweeps none.
    The last is always possible, and may sweep several.
    """
    needed, room = _without_repeats(effects), _level_limit(len(effects[0].codes))
    ways = [SplitEffects([one], [other for other in needed if other is not one]) for one in needed]
    ways.append(SplitEffects((), needed))
    fitting = [way for way in ways if sum(factor.count for factor in way.joined) <= room]
    return [*fitting, split_effects(effects, None)]


def all_as_dummies(effects: Sequence[Grouping]) -> SplitEffects:
    """Put every factor in the basis, as the statistics for independent errors need."""
    needed, nobs = _without_repeats(effects), len(effects[0].codes)
    levels = sum(factor.count for factor in needed)
    if levels > _level_limit(nobs, MOST_LEVELS_IF_NEEDED):
        raise ValueError(
            f"For independent errors the test needs the effects as dummies, and {levels:,} levels "
            f"are too many for {nobs:,} rows. Pass cluster={needed[0].name!r}: the clustered test "
            "also holds if the errors are independent."
        )
    return SplitEffects((), needed)


def _level_limit(nobs: int, most: int = MOST_LEVELS) -> int:
    """How many dummies may join the basis."""
    return (
        2 * nobs
        if nobs <= EXACT_ROWS
        else int(np.clip(MOST_DUMMY_VALUES // nobs, FEW_LEVELS, most))
    )


def _without_repeats(effects: Sequence[Grouping]) -> list[Grouping]:
    """The factors, largest first, without any that a finer one spans, as counties span states."""
    needed: list[Grouping] = []
    for factor in sorted(effects, key=lambda factor: -factor.count):
        if not any(finer.nests_in(factor) for finer in needed):
            needed.append(factor)
    return needed
