"""Ways in which a 2SLS fit's instruments do not do what its author meant."""

from collections.abc import Iterator, Sequence

from ...findings.instruments import ReproducedRegressors, TermsWithoutInstruments, WeakInstruments
from ...findings.kinds import Finding
from ...sample.columns import stored
from ...sample.columns.roles import instrumented_variables
from ...sample.estimator import WEAK_BELOW
from ...sample.sample import Sample

# What the instruments explain of a regressor, over what they leave. Past this, that is rounding.
ALL_BUT_ROUNDING = 1e8


def on_weak_instruments(sample: Sample) -> Iterator[Finding]:
    for place, strength in sample.strengths.items():
        if strength.is_weak:
            name = sample.design.names[place]
            yield WeakInstruments(name, strength.test.statistic, strength.kind, WEAK_BELOW)


def on_reproduced_regressors(sample: Sample, exactly: Sequence[int]) -> Iterator[Finding]:
    nearly = [
        j for j, one in sample.strengths.items() if one.plain > ALL_BUT_ROUNDING * sample.nobs
    ]
    if names := sample.design.term_names([*exactly, *nearly]):
        yield ReproducedRegressors(names, are_all=set(sample.traits.endogenous) <= set(nearly))


def on_terms_without_instruments(sample: Sample) -> Iterator[Finding]:
    """Find the exogenous columns that are made from an endogenous one, by formula or beforehand."""
    design, endogenous = sample.design, sample.traits.endogenous
    exogenous, variables = (
        set(design.varying).difference(endogenous),
        instrumented_variables(sample),
    )
    for j in endogenous:
        term, column = design.terms[j], design.matrix[:, j]
        own = variables.intersection(part.variable for part in term.parts)
        if not own or not term.is_function_of(own):
            continue
        found = {k for k in exogenous if design.terms[k].involves(own)}
        found.update(stored.stored_functions(design, column, exogenous - found))
        found.update(
            stored.stored_products(design, {j: column}, exogenous - found, exogenous - found)
        )
        exogenous -= found
        if names := design.term_names(sorted(found)):
            yield TermsWithoutInstruments(names, sorted(own))
