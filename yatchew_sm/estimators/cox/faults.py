"""Rules for tied times that a library applies by default, and that can spoil its estimates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...findings.kinds import Finding
from ...findings.survival import AtRiskOnEntry, TooManyTiesForBreslow
from ...sample.sample import Sample
from .fitting import directions
from .likelihood import PartialLikelihood, newton_step
from .risk_sets import FollowUp, RiskSets


def on_ties(sample: Sample, likelihood: PartialLikelihood) -> Iterator[Finding]:
    """Warn where the other rule would move the estimate by more than a standard error."""
    sets, own = likelihood.sets, likelihood.sets.follow_up

    def matters(other: FollowUp) -> bool:
        changed = PartialLikelihood(RiskSets(other, sets.strata), likelihood.predictor)
        return newton_step(changed, directions(sample)[0]).gain > 1

    if not own.is_efron and sets.has_ties and matters(replace(own, is_efron=True)):
        yield TooManyTiesForBreslow()
    if own.entries is not None and own.includes_entry:
        # Anyone who has an event as they enter was meant to be at risk then.
        may_be_unmeant = np.all((own.entries < own.times)[own.events])
        if may_be_unmeant and matters(replace(own, includes_entry=False)):
            yield AtRiskOnEntry()
