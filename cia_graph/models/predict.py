"""From a network with some labels to predictions for every edge."""

import sys
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cia_graph.choices import MODEL_NAMES
from cia_graph.conformal.predictions import Predictions
from cia_graph.errors import InputError
from cia_graph.jobs import starts_processes
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.gaps.measurements import measurements
from cia_graph.models.kriging.kernels import Kernels, patch_kernels
from cia_graph.models.kriging.process import KrigingLearner, RootLearner
from cia_graph.models.learning.blend import LearnedModel
from cia_graph.models.learning.simple import ConstantModel, TableModel
from cia_graph.models.learning.task import Trainer
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.network.outliers import LARGEST, SMALLEST, outliers

# With fewer separate measurements than this, nothing is learned but their mean.
FEWEST_TO_LEARN = 12
# Kriging pays for each edge in full, and a larger network has labels enough for the GNN alone.
MOST_EDGES_FOR_KRIGING = 20_000
KRIGING_SHARE = 0.6
GNNS_ALONE = 3
MOST_EDGES_WITHOUT_WORKERS = 3_000


class _Model(Protocol):
    def predict(self, network: Network) -> Predictions:
        """Predictions for the unknown edges, in order."""


@dataclass(frozen=True, eq=False)
class SharedFeatures:
    """The label-free inputs of a model, computed once for many fits."""

    edges: EdgeFeatures
    kernels: list[Kernels] | None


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
            shown = _without_outliers(network)
            with threadpool_limits(1):
                found = self._model.predict(shown)
            asked = unknown[~shown.known]
            least = 0.0 if network.kind in NON_NEGATIVE_KINDS else -np.inf
            table.centre[unknown] = np.maximum(found.centre[asked], least)
            table.scale[unknown] = np.maximum(found.scale[asked], self._least_scale)
            table.quantiles[unknown] = np.maximum(found.quantiles[asked], least)
        return table


def predict_edges(
    network: Network, *, model: Any = "default", random_state: int = 0, device: str = "cpu"
) -> Predictions:
    """Train on the labels that ``network`` has, and predict every edge."""
    return fit_model(network, model, random_state=random_state, device=device).predict(network)


def shared_features(network: Network, model: Any) -> SharedFeatures | None:
    """The label-free inputs that ``model`` needs, to compute once for many fits."""
    check_model(model)
    if not _learns(model):
        return None
    kriged = _is(model, "kriging") or (
        _is(model, "default") and network.n_edges <= MOST_EDGES_FOR_KRIGING
    )
    with threadpool_limits(1):
        edges = EdgeFeatures.of(network)
        return SharedFeatures(edges, patch_kernels(network, edges) if kriged else None)


def fit_model(
    network: Network,
    model: Any,
    *,
    random_state: int,
    device: str = "cpu",
    features: SharedFeatures | None = None,
    fuller: Network | None = None,
) -> FittedModel:
    """Train ``model`` on the labels that ``network`` has, on one thread.

    ``fuller`` is the network with more labels, which serve only to test that flow balances.
    """
    check_model(model)
    network = _without_outliers(network)
    labels = network.label[network.known]
    if labels.any() and not SMALLEST <= np.abs(labels).max() <= LARGEST:
        raise InputError(
            f"{network.name}: {network.target} is too large or too small to work with;"
            " use another unit"
        )
    least_scale = 1e-7 * (float(np.abs(labels).sum()) / max(len(labels), 1) or 1.0)
    if isinstance(model, pd.DataFrame):
        return FittedModel(TableModel(network, model), least_scale)
    if not len(labels):
        raise InputError(f"{network.name} has no labelled edge to train on")
    enough = len(np.unique(measurements(network)[network.known])) >= FEWEST_TO_LEARN
    if not enough or (features := features or shared_features(network, model)) is None:
        return FittedModel(ConstantModel(network), least_scale)
    trainers = _trainers(model, features.kernels, np.random.default_rng(random_state), device)
    tested = network if fuller is None else _without_outliers(fuller)
    with threadpool_limits(1):
        learned = LearnedModel(
            network, features.edges, trainers, conserve=_is(model, "default"), tested=tested
        )
    return FittedModel(learned, least_scale)


def workers(network: Network, model: Any, n_jobs: int | None) -> int | None:
    """``n_jobs`` for training. One a core means none, if starting them would take longer."""
    quick = _is(model, "default", "kriging") and network.n_edges <= MOST_EDGES_WITHOUT_WORKERS
    return 1 if n_jobs == -1 and (quick or not _learns(model)) and starts_processes() else n_jobs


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


def _without_outliers(network: Network) -> Network:
    """A marker such as 9999 stays on its own edge, but says nothing of any other."""
    wild = outliers(network.label)
    return network.hide(wild) if wild.any() else network


def _trainers(
    model: Any, kernels: list[Kernels] | None, rng: np.random.Generator, device: str
) -> list[tuple[float, Trainer]]:
    """Each learner's share of the blend, and how to train it."""
    if kernels is not None and _is(model, "kriging"):
        return [(1.0, _kriging(kernels, rng))]
    # Torch and scikit-learn each take seconds to import, so only the one in use is.
    if not (_is(model, "default", "gnn") or _is_torch(model)):
        from cia_graph.models.learning.regressor import RegressorLearner, default_trees

        regressor = default_trees() if isinstance(model, str) else model
        return [(1.0, partial(RegressorLearner, regressor, rng=rng))]

    from cia_graph.models.gnn.training import ALONE, IN_BLEND, Regime, TorchLearner

    network = partial(TorchLearner, model if _is_torch(model) else None, rng=rng, device=device)
    if _is(model, "gnn"):
        # Each stops early on other labels, so between them they train on all.
        return [(1 / GNNS_ALONE, partial(network, regime=ALONE))] * GNNS_ALONE
    if kernels is None or not _is(model, "default"):
        return [(1.0, partial(network, regime=Regime()))]
    return [
        (1 - KRIGING_SHARE, partial(network, regime=IN_BLEND)),
        (KRIGING_SHARE, _kriging(kernels, rng)),
    ]


def _kriging(kernels: list[Kernels], rng: np.random.Generator) -> Trainer:
    return partial(RootLearner, partial(KrigingLearner, kernels, rng=rng))


def _learns(model: Any) -> bool:
    return not (_is(model, "constant") or isinstance(model, pd.DataFrame))


def _is(model: Any, *names: str) -> bool:
    return isinstance(model, str) and model in names


def _is_torch(model: Any) -> bool:
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)
