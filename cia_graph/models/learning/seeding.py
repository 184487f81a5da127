"""Seeding a user's scikit-learn model."""

from typing import Any

import numpy as np
from sklearn.base import clone


def seeded(model: Any, rng: np.random.Generator) -> Any:
    """A fresh copy, with a seed in every step that has none."""
    fresh = clone(model)
    unset = [
        name
        for name, value in fresh.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    return fresh.set_params(**{name: int(rng.integers(2**31)) for name in unset})
