"""Scanning each instrument's mean, which must be linear in the controls for 2SLS to give a LATE.

That is the condition of Blandhol, Bonney, Mogstad and Torgovitsky, "When is TSLS actually LATE?".
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..algebra.significance import Significance
from ..arrays import Floats
from ..exceptions import NotApplicable
from ..findings.form import WrongForm
from ..findings.related_errors import RelatedErrors
from ..linearity.groundwork import Groundwork
from ..linearity.scan.run import full_scan
from ..results.base import cautions_of
from ..results.scan import form_findings, why_untested
from ..sample.checks import INSTRUMENT_FORM, Verdict, row_for
from ..sample.sample import Sample
from ..undeclared.settle import with_related_errors

# More than this are scanned as the mixture that the first stage makes of them.
MOST_INSTRUMENTS = 8


def instrument_verdicts(sample: Sample, alpha: float, progress: bool) -> dict[str, Verdict]:
    """A row for each instrument; none if there is no instrument, or no control."""
    reduced, instruments = sample.reduced_form, sample.traits.instruments
    not_controls = {*instruments, *reduced.fit.absorbed_places}
    if not instruments or not_controls.issuperset(reduced.design.varying):
        return {}
    controls = reduced.design.only(range(instruments[0]))
    verdicts = {}
    for name, values in _instruments(sample):
        model = replace(
            reduced, outcome=values, outcome_name=name, outcome_inputs=frozenset(), design=controls
        )
        try:
            verdict = _scanned(model, alpha, progress)
        except NotApplicable as reason:
            verdict = Verdict(None, str(reason))
        verdicts[row_for(INSTRUMENT_FORM, name)] = verdict
    return verdicts


def _instruments(sample: Sample) -> Iterator[tuple[str, Floats]]:
    reduced, design = sample.reduced_form, sample.reduced_form.design
    used = set(reduced.fit.columns.kept).intersection(design.varying)
    places = [j for j in sample.traits.instruments if j in used]
    if len(places) <= MOST_INSTRUMENTS:
        yield from ((design.names[j], np.array(design.matrix[:, j])) for j in places)
        return
    for place in sample.strengths:
        first_stage = replace(reduced, outcome=np.array(sample.design.matrix[:, place])).fit
        name = f"the combined instrument for {sample.design.names[place]}"
        yield name, first_stage.solution.contribution(design.matrix, places)


def _scanned(model: Sample, alpha: float, progress: bool) -> Verdict:
    # An instrument that is set by town has related errors, whatever the outcome's are.
    model = with_related_errors(replace(model, choice=replace(model.choice, warnings=())))
    scan = full_scan(Groundwork(model, None, het_robust=True), progress=progress).result
    if reason := why_untested(scan):
        return Verdict(None, reason)
    sentences = [f"The linearity scan of the regression of {model.outcome_name} on the controls."]
    sentences += [str(one) for one in cautions_of(scan) if isinstance(one, RelatedErrors)]
    sentences += [
        one.diagnosis() for one in form_findings(scan, alpha) if isinstance(one, WrongForm)
    ]
    return Verdict(
        Significance(scan.statistic, scan.pvalue),
        " ".join(sentences),
        rejects=scan.pvalue < alpha,
    )
