"""The fields of a Sample that name its columns, and say what its formula made them from."""

from dataclasses import replace
from typing import Any

from yatchew_sm.sample.inputs.design import Design
from yatchew_sm.sample.inputs.formulas.engines import FormulaDesign
from yatchew_sm.sample.inputs.formulas.expressions import names_in
from yatchew_sm.sample.inputs.formulas.source import Source
from yatchew_sm.sample.inputs.lookup import Lookup

from .formula_faults import formula_faults


def formula_fields(
    formula: FormulaDesign | None,
    source: Source,
    outcome_name: str,
    design: Design,
    lookup: Lookup,
) -> dict[str, Any]:
    named = {"outcome_name": outcome_name, "source": source}
    if formula is None:
        return {**named, "design": design}
    return {
        **named,
        "source": replace(source, backticks=formula.reads_backticks),
        "design": replace(design, terms=formula.terms),
        "outcome_inputs": frozenset(names_in(outcome_name, formula.scope)),
        "formula_faults": formula_faults(source.terms, outcome_name, formula, lookup),
    }
