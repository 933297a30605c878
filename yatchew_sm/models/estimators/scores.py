"""What the estimators share whose least-squares problem only stands in for their scores."""

import numpy as np

from yatchew_sm.algebra.fitting.fit import Fit
from yatchew_sm.arrays import Floats
from yatchew_sm.inference.protocols import ErrorModel
from yatchew_sm.sample.estimator import Estimator
from yatchew_sm.sample.fitting import fit_design
from yatchew_sm.sample.sample import Sample


class ScoreEstimator(Estimator[Sample]):
    """An estimator whose weights times its residuals are its scores. Its tests are robust."""

    def fit(self, sample: Sample) -> Fit:
        return fit_design(sample, sample.design.matrix)

    def weight_scales(self, sample: Sample) -> Floats:
        """They give the scores, so that an error in a weight cannot pass for a wrong form.

        A Cox weight holds its row's time, and so its error. A quantile's is an estimated density.
        """
        assert sample.weights is not None
        return np.sqrt(sample.weights / sample.weights.mean())

    def adjust(self, sample: Sample, errors: ErrorModel) -> ErrorModel:
        return errors if errors.is_robust else sample.weighted_errors(errors.fit, robust=True)
