"""From a network with some labels to predictions for every edge."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cia_graph.conformal.predictions import Predictions
from cia_graph.errors import InputError
from cia_graph.models.features import EdgeFeatures
from cia_graph.models.learned import LearnedModel
from cia_graph.models.names import MODEL_NAMES
from cia_graph.models.simple import ConstantModel, TableModel
from cia_graph.models.task import Learner, Task
from cia_graph.network.network import Network

# With fewer separate measurements than this, nothing is learned but their mean.
FEWEST_TO_LEARN = 12


class _Model(Protocol):
    def predict(self, network: Network) -> Predictions:
        """Predictions for the unknown edges, in order."""


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A trained model, which can be shown more labels than it was trained on."""

    _model: _Model
    _least_scale: float

    def predict(self, network: Network) -> Predictions:
        """Predictions for every edge: a known edge gets its label, with scale 0."""
        table = Predictions.normal(network.label.copy(), np.zeros(network.n_edges))
        unknown = ~network.known
        if unknown.any():
            with threadpool_limits(1):
                found = self._model.predict(network)
            least = 0.0 if network.kind in ("cost", "volume") else -np.inf
            table.centre[unknown] = np.maximum(found.centre, least)
            table.scale[unknown] = np.maximum(found.scale, self._least_scale)
            table.quantiles[unknown] = np.maximum(found.quantiles, least)
        return table


def predict_edges(
    network: Network, *, model: Any = "default", random_state: int = 0, device: str = "cpu"
) -> Predictions:
    """Train on the labels that ``network`` has, and predict every edge."""
    return fit_model(network, model, random_state=random_state, device=device).predict(network)


def shared_features(network: Network, model: Any) -> EdgeFeatures | None:
    """The label-free inputs that ``model`` needs, to compute once for many fits."""
    check_model(model)
    return EdgeFeatures.of(network) if _learns(model) else None


def fit_model(
    network: Network,
    model: Any,
    *,
    random_state: int,
    device: str = "cpu",
    features: EdgeFeatures | None = None,
) -> FittedModel:
    """Train ``model`` on the labels that ``network`` has, on one thread."""
    check_model(model)
    labels = network.label[network.known]
    least_scale = 1e-7 * (float(np.abs(labels).sum()) / max(len(labels), 1) or 1.0)
    if isinstance(model, pd.DataFrame):
        return FittedModel(TableModel(network, model), least_scale)
    if not len(labels):
        raise InputError(f"{network.name} has no labelled edge to train on")
    measurements = labels if network.group is None else np.unique(network.group[network.known])
    if not _learns(model) or len(measurements) < FEWEST_TO_LEARN:
        return FittedModel(ConstantModel(network), least_scale)
    trainers = _trainers(model, np.random.default_rng(random_state), device)
    with threadpool_limits(1):
        features = features or EdgeFeatures.of(network)
        learned = LearnedModel(network, features, trainers, conserve=_is(model, "default"))
    return FittedModel(learned, least_scale)


def check_model(model: Any) -> None:
    """Refuse what is not a model, before any long work starts."""
    named = isinstance(model, str) and model in MODEL_NAMES
    regressor = all(hasattr(model, method) for method in ("fit", "predict", "get_params"))
    if not (named or regressor or _is_torch(model) or isinstance(model, pd.DataFrame)):
        given = repr(model) if isinstance(model, str) else f"a {type(model).__name__}"
        raise InputError(
            f"the model must be one of {', '.join(MODEL_NAMES)}, a scikit-learn regressor,"
            f" a torch module or a table of predictions, not {given}"
        )


def _trainers(model: Any, rng: np.random.Generator, device: str) -> list[Callable[[Task], Learner]]:
    trainers: list[Callable[[Task], Learner]] = []
    # Torch and scikit-learn each take seconds to import, so only the one in use is.
    if _is(model, "default", "gnn") or _is_torch(model):
        from cia_graph.models.training import TorchLearner

        module = model if _is_torch(model) else None
        trainers.append(partial(TorchLearner, module, rng=rng, device=device))
    if not (_is(model, "gnn") or _is_torch(model)):
        from cia_graph.models.regressor import RegressorLearner, default_trees

        regressor = default_trees() if isinstance(model, str) else model
        trainers.append(partial(RegressorLearner, regressor, rng=rng))
    return trainers


def _learns(model: Any) -> bool:
    return not (_is(model, "constant") or isinstance(model, pd.DataFrame))


def _is(model: Any, *names: str) -> bool:
    return isinstance(model, str) and model in names


def _is_torch(model: Any) -> bool:
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)
