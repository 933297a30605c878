"""The package's exceptions and its warning."""


class NotApplicable(ValueError):
    """The input is well formed, but this test cannot be run on this model.

    The report and the scan show these as a reason in a row; any other error propagates.
    """


class UnusableClusters(NotApplicable):
    """The clusters leave this one statistic nothing to work with, though others may run."""


class NoEstimate(ValueError):
    """A GLM's likelihood has no finite maximum that Fisher scoring can reach."""


class SpecificationWarning(UserWarning):
    """A test ran, but there is a reason to distrust its p-value."""
