import pytest

from .models import problem


@pytest.fixture
def table(rng):
    return problem(rng)
