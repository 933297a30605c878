"""What the Cox and quantile estimators share.

Neither is least squares. Each sets up a weighted least-squares problem in which a row's weight
times its residual is the model's own score for that row.
"""

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.sample.estimator import Estimator
from yatchew_sm.sample.fitting import fit_design
from yatchew_sm.sample.sample import Sample


class ScoreEstimator(Estimator[Sample]):
    """An estimator that is tested through its scores, and always by the robust tests."""

    def fit(self, sample: Sample) -> Fit:
        return fit_design(sample, sample.design.matrix)

    def weight_scales(self, sample: Sample) -> Floats:
        """The row scales that turn the whitened residuals into the scores.

        Without them, an error in a weight could pass for a wrong form. A Cox weight depends on its
        row's follow-up time, and so on its outcome. A quantile's weight is an estimated density.
        """
        assert sample.weights is not None
        return np.sqrt(sample.weights / sample.weights.mean())

    def adjust(self, sample: Sample, errors: ErrorModel) -> ErrorModel:
        return errors if errors.is_robust else sample.weighted_errors(errors.fit, robust=True)
