"""Ways in which a 2SLS fit's instruments do not do what its author meant."""

from collections.abc import Iterator, Sequence

from ...sample.columns import stored
from ...sample.columns.roles import instrumented_variables
from ...sample.estimator import WEAK_BELOW
from ...sample.sample import Sample
from ...words import join_names, number

# What the instruments explain of a regressor, over what they leave. Past this, that is rounding.
ALL_BUT_ROUNDING = 1e8


def on_weak_instruments(sample: Sample) -> Iterator[str]:
    for place, strength in sample.strengths.items():
        if strength.is_weak:
            yield (
                f"The instruments for {sample.design.names[place]} are weak: the {strength.kind} "
                f"first-stage F is {number(strength.test.statistic)}, below the usual bar of "
                f"{WEAK_BELOW}. The estimate can then be biased and its standard error misleading, "
                "and the tests of form have little power. Report an Anderson-Rubin interval."
            )


def on_reproduced_regressors(sample: Sample, exactly: Sequence[int]) -> Iterator[str]:
    nearly = [
        j for j, one in sample.strengths.items() if one.plain > ALL_BUT_ROUNDING * sample.nobs
    ]
    if names := sample.design.term_names([*exactly, *nearly]):
        is_ols = set(sample.traits.endogenous) <= set(nearly)
        result = "the fit is OLS" if is_ols else "the fit treats that as exogenous"
        yield (
            f"The instruments reproduce {join_names(names)} exactly, so {result}. Drop any "
            "instrument that is computed from an endogenous regressor."
        )


def on_terms_without_instruments(sample: Sample) -> Iterator[str]:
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
            depend, them = ("depend", "them") if names[1:] else ("depends", "it")
            yield (
                f"{join_names(names)} {depend} on the endogenous {join_names(sorted(own))}, but "
                f"the fit treats {them} as exogenous, which can bias every estimate. List {them} "
                "among the endogenous terms, with the same function of the instruments as a "
                "further instrument."
            )
