"""A table of specification checks, with a column for each fit."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from yatchew_sm.exceptions import NotApplicable
from yatchew_sm.linearity.groundwork import Groundwork
from yatchew_sm.linearity.related_errors.settle import settled
from yatchew_sm.linearity.scan import full_scan
from yatchew_sm.linearity.yatchew import run_yatchew
from yatchew_sm.models.adapters import load_sample
from yatchew_sm.output.findings.approximations import TooFewClusters
from yatchew_sm.output.findings.form import JOINT, LINK
from yatchew_sm.output.findings.kinds import USUAL_LEVEL, Finding
from yatchew_sm.output.findings.verdict import verdict
from yatchew_sm.remedies.estimands.focus import find_focus, modelled_level
from yatchew_sm.remedies.estimate_check.check import first_stage, run_estimate_check
from yatchew_sm.results.base import cautions_of, record_of
from yatchew_sm.results.estimate import (
    fitted_error,
    flexible_first_stage_kind,
    kind_of_estimate,
    own_coefficient,
    was_checked,
)
from yatchew_sm.results.scan import (
    ScanResult,
    lacks_constant,
    rejected_rows,
    rough_names,
    untested_part,
    why_untested,
)
from yatchew_sm.results.table import SpecificationTable, TableColumn
from yatchew_sm.runtime.caller import warn
from yatchew_sm.runtime.options import check_flag
from yatchew_sm.runtime.progress import progress_bar
from yatchew_sm.runtime.threads import thread_limit
from yatchew_sm.sample.cautions import sample_cautions
from yatchew_sm.sample.columns.focus import factor_of_focus
from yatchew_sm.sample.dependence import attempts
from yatchew_sm.sample.fitting import testable_fit
from yatchew_sm.sample.sample import Sample


def specification_table(
    fits: Any,
    focus: str | int | None = None,
    *,
    labels: Sequence[str] | Mapping[str, str] | None = None,
    data: Any = None,
    cluster: Any = None,
    time_order: Any = None,
    absorb: Any = None,
    workers: int | None = None,
    progress: bool = False,
) -> SpecificationTable:
    """Tabulate the checks of form for several fits, to publish under a table of regressions.

    Parameters
    ----------
    fits : list or dict
        Fits from statsmodels, pyfixest, linearmodels or lifelines, or formulas to fit by OLS on
        `data`. A dict's keys head the columns; a list's columns are numbered.
    focus : str or int, optional
        The name or position of a coefficient, to show as fitted and with flexible controls.
    labels : list or dict of str, optional
        A list has the columns' headings. A dict renames headings and variables in the table.
    data : DataFrame, optional
        The table for a formula or a lifelines fit. For other fits, it supplies further columns.
    cluster : str, list of str, array_like or False, optional
        A column name, or a label for each row. Errors may be related within a cluster. Two names
        give two-way clusters. The default is the fit's own clusters, or any that its effects or the
        data show. False gives independent errors.
    time_order : str, array_like or False, optional
        A column name, or a time for each row. Errors may be serially correlated. The default is
        the times of a HAC fit, and False ignores them.
    absorb : str, array_like or list of them, optional
        With a formula, the factors whose fixed effects are in the model.
    workers : int, optional
        The most threads to use; by default every core. The result does not depend on it.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    SpecificationTable
        Print it, or use `to_latex()`, `to_html()` or `to_frame()`. Read its `warnings` and `notes`
        before you publish, since the LaTeX leaves them out.

    See Also
    --------
    check_estimate : The two estimates of the focus, for one fit.
    linearity_scan : The scan, for one fit.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from yatchew_sm import specification_table
    >>> survey = sm.datasets.anes96.load_pandas().data
    >>> fit = sm.OLS.from_formula("income ~ age + educ", survey).fit()
    >>> square = sm.OLS.from_formula("income ~ age + I(age**2) + educ", survey).fit()
    >>> table = specification_table({"Linear": fit, "Square": square}, "educ")
    >>> print(table.to_frame(formatted=True).iloc[:7])
                                 Linear    Square
    educ, as fitted               1.381     1.248
    (s.e., as fitted)          (0.1144)  (0.1103)
    educ, flexible controls       1.204     1.205
    (s.e., flexible controls)  (0.1068)  (0.1079)
    Shift, p-value               <0.001     0.068
    Yatchew test, p-value        <0.001     0.591
    Linearity scan, p-value      <0.001     0.747
    """
    progress, (titles, models) = check_flag(progress, "progress"), _titled(fits, labels)
    renamed = {str(k): str(v) for k, v in labels.items()} if isinstance(labels, Mapping) else {}
    columns, warnings, notes = [], [], []
    with thread_limit(workers), progress_bar("Fits", len(models), progress) as advance:
        for title, model in zip(titles, models, strict=True):
            with _naming(title):
                sample = load_sample(model, data, absorb)
                compared = factor_of_focus(sample, focus)
                sample = settled(sample, cluster, time_order, compared=compared)
                column, cautions, remarks = _column(sample, title, focus, renamed)
            columns.append(column)
            warnings += [
                (f"In column {title}: {one}", one.warning, one)
                for one in verdict(cautions)
                if one.warning
            ]
            notes += [f"In column {title}: {text}" for text in dict.fromkeys(remarks)]
            advance(1)
    for text, category, _ in warnings:
        warn(text, category)
    return SpecificationTable(
        warnings=tuple(text for text, _, _ in warnings),
        notes=tuple(notes),
        _records=tuple(record_of(one)._replace(text=text) for text, _, one in warnings),
        _columns=tuple(columns),
    )


def _titled(fits: Any, labels: Any) -> tuple[list[str], list[Any]]:
    """The columns' headings, and their fits."""
    fits = fits.to_list() if hasattr(fits, "to_list") else fits  # pyfixest's FixestMulti
    if not isinstance(fits, Mapping | list | tuple):
        raise TypeError(f"fits must be a list or a dict of fits, not {type(fits).__name__}.")
    models = list(fits.values() if isinstance(fits, Mapping) else fits)
    if not models:
        raise ValueError("fits is empty. Pass at least one fit.")
    numbers = [f"({k})" for k in range(1, len(models) + 1)]
    titles = list(map(str, fits)) if isinstance(fits, Mapping) else numbers
    if isinstance(labels, Mapping):
        titles = [str(labels.get(title, title)) for title in titles]
    elif labels is not None:
        titles = [labels] if isinstance(labels, str) else list(map(str, labels))
    if len(titles) != len(models):
        raise ValueError(
            f"labels has {len(titles)} headings for {len(models)} fits. Give one each."
        )
    return titles, models


@contextmanager
def _naming(title: str) -> Iterator[None]:
    """Say which column an error is about."""
    try:
        yield
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"In column {title}: {error}") from error


def _column(
    sample: Sample, title: str, focus: str | int | None, renamed: Mapping[str, str]
) -> tuple[TableColumn, list[Finding], list[str]]:
    """One fit's column, its warnings, and notes on any cell that is blank or could mislead."""
    testable_fit(sample, degrees_of_freedom=2)
    kept = None if focus is None else find_focus(sample, focus)
    work = Groundwork(sample, None, het_robust=True)
    figures: dict[str, Any] = {}
    warnings, notes = list[Finding](), list(sample.traits.notes)
    try:
        scan, work = full_scan(work, progress=False)
        warnings += cautions_of(scan)
        notes += filter(None, [untested_part(scan)])
        if not why_untested(scan):
            figures.update(scan_pvalue=scan.pvalue, suspect=_suspect(scan, renamed))
    except NotApplicable as reason:
        warnings += sample_cautions(sample)
        notes.append(f"The scan does not apply. {reason}")
    try:
        for attempt in attempts(work.sample):
            with attempt as used:
                yatchew = run_yatchew(work.under(used))
        warnings += cautions_of(yatchew)
        if not any(isinstance(one, TooFewClusters) for one in cautions_of(yatchew)):
            figures.update(yatchew_pvalue=yatchew.pvalue)
    except NotApplicable as reason:
        notes.append(f"Yatchew's test does not apply. {reason}")
    if kept is not None:
        figures.update(focus=renamed.get(kept.name, renamed.get(str(focus), kept.name)))
    if kept is not None and "estimate" not in sample.traits.supports:
        notes.append(sample.traits.why_not("estimate"))
    elif kept is not None:
        notes += sample.own_covariance.notes
        check = run_estimate_check(sample, kept)
        warnings += cautions_of(check)
        frame = check.to_frame()
        (fitted, _), (flexible, flexible_se) = frame[["estimate", "se"]].to_numpy().tolist()
        figures.update(
            kind=kind_of_estimate(check),
            fitted=(fitted, fitted_error(check)),
            coefficient=own_coefficient(check),
        )
        if was_checked(check):
            figures.update(
                flexible=(flexible, flexible_se),
                shift_pvalue=check.pvalue,
                flexible_first_stage_f=frame.loc["flexible"].to_dict().get("first_stage_f"),
                flexible_first_stage_kind=flexible_first_stage_kind(check),
            )
        else:
            notes.append("No control could be made flexible, so the estimate was not checked.")
    if (strength := first_stage(sample, kept)) is not None:
        figures.update(first_stage_f=strength.test.statistic, first_stage_kind=strength.kind)
    figures.update(level=modelled_level(sample) or None)
    clusters = sample.dependence.fields.get("n_clusters")
    if sample.choice.origin == "data":  # The LaTeX has no warnings, so a row must say it.
        name = sample.dependence.fields["cluster"]
        figures.update(found_cluster=renamed.get(name, name))
    column = TableColumn(title=title, nobs=sample.nobs, n_clusters=clusters, **figures)
    return column, warnings, notes


def _suspect(scan: ScanResult, renamed: Mapping[str, str]) -> str:
    """The regressor or pair with the largest fault; "none" if the scan passes."""
    if lacks_constant(scan, USUAL_LEVEL):
        return "no constant"
    rejected = rejected_rows(scan, USUAL_LEVEL)
    named = [row for row in rejected if row.pair or row.name not in (JOINT, LINK)]
    if not named:
        rough = [f"{renamed.get(name, name)} (rough)" for name in rough_names(scan, USUAL_LEVEL)]
        return next(iter([*(row.name for row in rejected), *rough]), "none")
    largest = max(named, key=lambda row: row.share or 0.0)
    return ":".join(renamed.get(name, name) for name in largest.subjects)
