from functools import partial

import pytest
from statsmodels.regression import linear_model


@pytest.fixture(autouse=True)
def _sound_singular_fits(monkeypatch):
    """A dose by period beside unit dummies is singular, and statsmodels sees that only by luck.

    Its cutoff is the size of rounding error, so some builds of NumPy give it a wrong fit.
    """
    stable = partial(linear_model.pinv_extended, rcond=1e-11)
    monkeypatch.setattr(linear_model, "pinv_extended", stable)
