"""Which covariance to advise, given the one that the fit has."""

from dataclasses import dataclass

from ..findings.related_errors import RelatedErrors
from ..inputs.values import is_numeric
from ..linearity.second_opinion import SecondOpinion
from ..sample.sample import Sample
from ..sample.stated import ROW_ORDER
from ..words import quoted


@dataclass(frozen=True)
class CovarianceAdvice:
    sample: Sample
    has_exact_rows: bool  # HC2 and HC3 divide by 1 - leverage.
    serial: bool  # whether the errors look serially correlated
    unsorted_by: str | None  # the time column, if the rows are not in its order
    timed_by: str | None  # the name of the times that the user gave
    opinion: SecondOpinion | None  # on related errors that nobody declared

    @property
    def _in_row_order(self) -> bool:
        times = self.sample.stated.times
        return times is not None and times.name == ROW_ORDER

    @property
    def is_robust(self) -> bool:
        return self.sample.has_robust_covariance or self.sample.has_dependent_errors

    @property
    def robust_option(self) -> str:
        """How to ask the fit's library for robust standard errors."""
        if self.sample.estimates is not None and self.sample.estimates.robust_option:
            return self.sample.estimates.robust_option
        return f'cov_type="{"HC1" if self.has_exact_rows else "HC3"}"'

    def for_dependence(self) -> str:
        """The end of a sentence, for when the tests of form allow for clusters or time."""
        name = self.sample.dependence.cluster_by
        if name is None or self.sample.has_dependent_errors:
            return "."
        if self.sample.estimates is None:
            return f"; when you fit the model, cluster its standard errors by {name}."
        return f", but the fit's standard errors do not: cluster them by {name}."

    def for_undeclared(self, found: RelatedErrors) -> str:
        wrong = "Related errors also make the standard errors wrong, even robust ones"
        if found.relation == "time_order":
            return f"{wrong}. {self.for_serial_correlation()}"
        if found.relation == "copies":
            return f"{wrong}: they count each duplicate as new evidence."
        return f"{wrong}: cluster them by {found.name}."

    def for_unequal_variances(self) -> str:
        own = self.sample.own_covariance
        if self.sample.has_dependent_errors:
            name = "clustered" if own.kind == "cluster" else "autocorrelation-robust"
            return f"The fit already allows for this, with its {name} standard errors."
        if self.serial:
            return "The remedy for serial correlation, below, allows for this too."
        if own.leverage_power and self.has_exact_rows:
            option = self.robust_option
            return f"The fit's robust errors fail on rows of leverage 1: fit with {option}."
        if self.is_robust and not own.is_an_option:
            return "The fit already allows for this, with its robust standard errors."
        if self.is_robust:
            return f'The fit already allows for this, with cov_type="{own.name}".'
        if own.kind == "fixed":
            return f"A fixed scale is then wrong: fit with {self.robust_option}."
        return f"The usual standard errors are then wrong: fit with {self.robust_option}."

    def for_serial_correlation(self) -> str:
        if self.sample.own_covariance.kind == "cluster":
            return "The fit allows for this within its clusters, but not between them."
        if self.sample.has_dependent_errors:
            if self.unsorted_by and self._in_row_order:
                return f"The fit takes its rows to be in time order: sort by {self.unsorted_by}."
            return "The fit already allows for this, up to its number of lags."
        lags = max(1, int(4 * (self.sample.nobs / 100) ** (2 / 9)))  # Newey and West's rule
        theirs = self.sample.estimates.serial_option if self.sample.estimates else ""
        if "{time}" in theirs:
            name = self._time_column()
            first = "" if name else "number the rows in time order as a column named step, and "
            option = theirs.format(time=quoted(name or "step"), lags=lags)
        else:
            first = f"sort the rows by {self.unsorted_by} and " if self.unsorted_by else ""
            option = theirs or f'cov_type="HAC", cov_kwds={{"maxlags": {lags}}}'
        return f"Add lags, or {first}fit with {option}."

    def _time_column(self) -> str | None:
        """The name of the times, if they are a column of the data with a number for each row."""
        name = self.timed_by
        if name is None and self.opinion is not None:
            name = self.opinion.finding.name
        column = None if name is None else self.sample.lookup.column(name)
        return name if column is not None and is_numeric(column) and column.is_unique else None
