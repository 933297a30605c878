"""The result that both methods of Yatchew's test return."""

from typing import Any, Protocol

from yatchew_sm.output.findings.kinds import Finding
from yatchew_sm.results.base import concluded
from yatchew_sm.results.yatchew import YatchewResult
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.selection import (
    OrderingColumns,
)
from yatchew_sm.sample.residuals import plotted_residuals
from yatchew_sm.sample.sample import Sample
from yatchew_sm.sample.wording import notes_on_a_test

from .constant import constant_notes
from .null_model import NullModel


class Tested(Protocol):
    """The figures that either method finds."""

    @property
    def statistic(self) -> float: ...

    @property
    def pvalue(self) -> float: ...

    @property
    def sigma2_diff(self) -> float:
        """The differencing estimate of the variance, for residuals of length 1."""


def yatchew_result(
    sample: Sample,
    columns: OrderingColumns,
    model: NullModel,
    test: Tested,
    divisor: int,
    findings: tuple[Finding, ...],
    notes: tuple[str, ...],
    **fields: Any,
) -> YatchewResult:
    """Build the result. The residual variance is the sum of squares over `divisor`."""
    length = model.fit.residual_length
    residuals, weights = plotted_residuals(model.sample, model.fit)
    result = YatchewResult(
        title="Yatchew test of functional form",
        statistic=test.statistic,
        pvalue=test.pvalue,
        nobs=sample.nobs,
        null=model.null,
        alternative=model.alternative,
        notes=(
            *constant_notes(sample, model.fit, test.pvalue),
            *notes_on_a_test(sample),
            *columns.notes,
            *notes,
        ),
        sigma2_lin=length / divisor * length,
        sigma2_diff=length * test.sigma2_diff * length,
        order=model.order,
        exog_cols=columns.names,
        _columns=columns.values,
        _residuals=residuals,
        _weights=weights,
        _scale=sample.traits.scale,
        _clusters=sample.dependence.codes,
        **sample.dependence.fields,
        **fields,
    )
    return concluded(result, sample_cautions(sample) + findings)
