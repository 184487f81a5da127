import numpy as np
import pytest


@pytest.fixture
def data():
    """Forty generated training rows with skewed noise, and six new rows."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(46, 3))
    y = X @ [1.0, -2.0, 0.5] + rng.exponential(size=46)
    return X[:40], y[:40], X[40:]
