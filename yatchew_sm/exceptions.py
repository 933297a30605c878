"""The package's exceptions and warnings."""


class NotApplicable(ValueError):
    """The input is well formed, but this test cannot be run on this model.

    The report and the scan show these as a reason in a row; any other error propagates.
    """


class UnusableClusters(NotApplicable):
    """The clusters leave this one statistic nothing to work with, though others may run."""


class Saturated(NotApplicable):
    """The model gives every value of the columns its own mean, so its form cannot be wrong."""


class RowsDiffer(ValueError):
    """A table that was passed with a fit does not hold the fit's rows."""


class NoEstimate(ValueError):
    """The model has none: a GLM's likelihood has no maximum, or instruments fail to identify it."""


class SpecificationWarning(UserWarning):
    """A check ran, but there is a reason to distrust its result.

    The same text is in the result's ``warnings``. Filter by this class, or by one of its four
    subclasses.
    """


class FitWarning(SpecificationWarning):
    """The fit is not the one that you meant, or its own estimates cannot be relied on."""


class DependenceWarning(SpecificationWarning):
    """The errors may be related in a way that your fit, or the result, does not allow for."""


class ApproximationWarning(SpecificationWarning):
    """The p-value is inaccurate on data like these, or the test has no power on them."""


class EstimateWarning(SpecificationWarning):
    """The estimate with flexible controls cannot be relied on, or leaves a control unchecked."""
