"""The fields of a Sample that name its columns, and say what its formula made them from."""

from typing import Any

from ..inputs.formulas.engines import FormulaDesign
from ..inputs.formulas.expressions import names_in
from ..inputs.formulas.source import Source
from ..inputs.lookup import Lookup
from ..inputs.variables import plain_terms
from .formula_faults import formula_faults


def formula_fields(
    formula: FormulaDesign | None,
    source: Source,
    outcome_name: str,
    names: tuple[str, ...],
    lookup: Lookup,
) -> dict[str, Any]:
    named = {"outcome_name": outcome_name, "names": names, "source": source}
    if formula is None:
        return {**named, "terms": plain_terms(names)}
    return {
        **named,
        "terms": formula.terms,
        "outcome_inputs": frozenset(names_in(outcome_name, formula.scope)),
        "formula_faults": formula_faults(source.terms, outcome_name, formula, lookup),
    }
