"""From a network with some labels to predictions for every edge."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from cia_graph.arrays import Floats, Mask
from cia_graph.choices import GNN_NAMES, MODEL_NAMES
from cia_graph.conformal.predictions import LEVELS, Predictions
from cia_graph.errors import InputError
from cia_graph.jobs import starts_processes
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.flows.conservation import Beliefs, balance_slack, conserved
from cia_graph.models.flows.volumes import Flow, NodeTotals
from cia_graph.models.gaps.measurements import measurements
from cia_graph.models.kriging import Kernels, KrigingLearner, RootLearner, patch_kernels
from cia_graph.models.learning.simple import ConstantModel, TableModel
from cia_graph.models.learning.task import Ratio, Task, Trainer
from cia_graph.network.network import NON_NEGATIVE_KINDS, Network
from cia_graph.network.outliers import LARGEST, SMALLEST, outliers

# With fewer separate measurements than this, nothing is learned but their mean.
FEWEST_TO_LEARN = 12
# Kriging pays for each edge in full, and a larger network has labels enough for the GNN alone.
MOST_EDGES_FOR_KRIGING = 20_000
# Kriging does better with few labels, and the GNN where features interact.
KRIGING_SHARE = 0.6
# A mean of more networks is steadier, and each takes as long as the first.
GNNS_ALONE = 3
# Below this size, starting workers takes longer than they save.
MOST_EDGES_WITHOUT_WORKERS = 3_000


@dataclass(frozen=True)
class Aids:
    """The trend and the kriging that support a graph network, unless they are switched off.

    Attributes:
        trend: It learns only what a linear regression on the edges' features leaves.
        kriging: The default model blends it with kriging.
    """

    trend: bool = True
    kriging: bool = True

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {value!r}")


ALL_AIDS = Aids()


@dataclass(frozen=True, eq=False)
class Modelling:
    """Which model predicts the edges, where it trains, and what helps it."""

    model: Any = "default"
    device: str = "cpu"
    aids: Aids = ALL_AIDS

    def predict(self, network: Network, seed: int) -> Predictions:
        """Train on the labels that ``network`` has, and predict every edge."""
        return fit_model(network, self, random_state=seed).predict(network)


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
        unknown = ~network.known
        if not unknown.any():
            return Predictions.exact(network.label)
        shown = without_outliers(network)
        with threadpool_limits(1):
            found = self._model.predict(shown)
        table, asked = Predictions.exact(network.label), unknown[~shown.known]
        least = 0.0 if network.kind in NON_NEGATIVE_KINDS else -np.inf
        table.centre[unknown] = np.maximum(found.centre[asked], least)
        table.scale[unknown] = np.maximum(found.scale[asked], self._least_scale)
        table.quantiles[unknown] = np.maximum(found.quantiles[asked], least)
        return table


def model_parts(network: Network, model: Any, aids: Aids) -> dict[str, Any]:
    """All that goes into a model's predictions on this network, as JSON-ready values."""
    is_network = _is(model, "default", *GNN_NAMES) or _is_torch(model)
    name = "a table of predictions" if isinstance(model, pd.DataFrame) else type(model).__name__
    blended = _is(model, "default") and _is_kriged(network, model, aids)
    return {
        "name": model if isinstance(model, str) else name,
        "trend": bool(is_network and aids.trend),
        "kriging_share": KRIGING_SHARE if blended else float(_is(model, "kriging")),
        "conservation": _is(model, "default") and Flow.of(network) is not None,
    }


def parts_in_words(parts: Mapping[str, Any]) -> str:
    """The same in a sentence."""
    words = [f"The model is {parts['name']}"]
    if parts["trend"]:
        words.append("its graph network learns only what a linear trend leaves")
    if 0 < parts["kriging_share"] < 1:
        words.append(f"kriging makes up {parts['kriging_share']:.0%} of its predictions")
    if parts["conservation"]:
        words.append("flow is conserved if it is seen to balance")
    return "; ".join(words) + "."


def shared_features(network: Network, model: Any, aids: Aids = ALL_AIDS) -> SharedFeatures | None:
    """The label-free inputs that ``model`` needs, to compute once for many fits."""
    check_model(model)
    if not _learns(model):
        return None
    kriged = _is_kriged(network, model, aids)
    with threadpool_limits(1):
        edges = EdgeFeatures.of(network)
        return SharedFeatures(edges, patch_kernels(network, edges) if kriged else None)


def fit_model(
    network: Network,
    modelling: Modelling,
    *,
    random_state: int,
    features: SharedFeatures | None = None,
    fuller: Network | None = None,
) -> FittedModel:
    """Train a model on the labels that ``network`` has, on one thread.

    ``fuller`` is the network with more labels, which serve only to test that flow balances.
    """
    check_model(model := modelling.model)
    aids, network = modelling.aids, without_outliers(network)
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
    if not enough or (features := features or shared_features(network, model, aids)) is None:
        return FittedModel(ConstantModel(network), least_scale)
    rng = np.random.default_rng(random_state)
    trainers = _trainers(model, features.kernels, rng, modelling.device, trend=aids.trend)
    tested = network if fuller is None else without_outliers(fuller)
    with threadpool_limits(1):
        learned = BlendedModel(
            network, features.edges, trainers, conserve=_is(model, "default"), tested=tested
        )
    return FittedModel(learned, least_scale)


def workers(network: Network, model: Any, n_jobs: int | None) -> int | None:
    """``n_jobs`` for training; but one process, if starting a worker a core would take longer."""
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


# Normal scores mixed in with the errors seen, which are too few to show their own tails.
NORMAL_SAMPLE = ndtri(np.linspace(0, 1, 102)[1:-1])


def standardised(
    network: Network, features: EdgeFeatures, target: Flow | Ratio, *, conserve: bool
) -> tuple[Task, float, float]:
    """The task of learning a target, with the mean and the unit that its values were given."""
    values = target.values(network)
    mean = float(np.nanmean(values))
    unit = float(np.nanstd(values)) + 1e-9 * (abs(mean) or 1)
    # Weighted by the reference, errors in the ratio add up to zero in the user's units.
    weight = target.reference if isinstance(target, Ratio) else np.ones(len(values))
    values = (values - mean) / unit
    totals = None
    # Where conservation follows, learners that knew the totals would count them twice.
    if network.kind in ("volume", "log-volume") and not conserve:
        offset = np.full(len(values), mean)
        totals = NodeTotals(offset, unit, logarithmic=network.kind == "log-volume")
    bounded = isinstance(target, Ratio) and network.kind in NON_NEGATIVE_KINDS
    floor = -mean / unit if bounded else None
    weight = weight / weight.mean()
    return Task(features, values, weight, measurements(network), totals, floor), mean, unit


class BlendedModel:
    """A weighted mean of some learners, in the user's units, with flow conserved where it holds.

    How well flow balances is settled once, on the labels of ``tested``. Were it tested afresh for
    each prediction, the errors that calibrate could be of another kind than the user's.
    """

    def __init__(
        self,
        network: Network,
        features: EdgeFeatures,
        trainers: Sequence[tuple[float, Trainer]],
        *,
        conserve: bool,
        tested: Network,
    ) -> None:
        self._target = (Flow.of(network) if conserve else None) or Ratio.of(network)
        self._task, self._mean, self._unit = standardised(
            network, features, self._target, conserve=conserve
        )
        self._shares = np.array([share for share, _ in trainers])
        self._learners = [train(self._task) for _, train in trainers]
        self._tested: Network | None = None
        self._slack = None
        if isinstance(self._target, Flow):
            lacks_volume = self._lacks_volume(tested)
            self._tested = tested.hide(lacks_volume) if lacks_volume.any() else tested
            # Kept, since the tested network is usually predicted too.
            self._tested_blend = self._blend(self._tested)
            beliefs = Beliefs(self._target, ~self._tested.known, *self._tested_blend)
            self._slack = balance_slack(self._tested, beliefs)

    def predict(self, network: Network) -> Predictions:
        """Predictions for the unknown edges, in order. The network may have gained labels."""
        if (lacks_volume := self._lacks_volume(network)).any():
            # A cost without its volume says nothing of the flow, so it is passed over.
            fewer = network.hide(lacks_volume)
            return self.predict(fewer).take(~lacks_volume[~fewer.known])
        centre, scale = self._tested_blend if network is self._tested else self._blend(network)
        if isinstance(self._target, Flow):
            beliefs = Beliefs(self._target, ~network.known, centre, scale)
            return conserved(network, beliefs, self._slack)
        reference = self._target.reference[~network.known]
        centre, scale = centre * reference, scale * reference
        heads = getattr(self._learners[0], "quantiles", None)
        if heads is not None and (from_heads := heads(self._task_on(network))) is not None:
            quantiles = reference[:, None] * (self._mean + self._unit * from_heads[~network.known])
            return Predictions(centre, scale, quantiles)
        return Predictions(centre, scale, centre[:, None] + scale[:, None] * self._error_shape())

    def _task_on(self, network: Network) -> Task:
        return replace(self._task, values=(self._target.values(network) - self._mean) / self._unit)

    def _blend(self, network: Network) -> tuple[Floats, Floats]:
        """The centre and scale of each unknown edge, on the working scale."""
        task = self._task_on(network)
        outputs = np.array([learner.predict(task) for learner in self._learners])
        centres, scales = outputs[:, 0, ~network.known], outputs[:, 1, ~network.known]
        mean = self._shares @ centres
        # Where the learners disagree, at least one is wrong.
        variance = (self._shares @ scales) ** 2 + self._shares @ (centres - mean) ** 2
        return self._mean + self._unit * mean, self._unit * np.sqrt(variance)

    def _lacks_volume(self, network: Network) -> Mask:
        return np.asarray(network.known & np.isnan(self._target.values(network)))

    def _error_shape(self) -> Floats:
        errors = np.concatenate([NORMAL_SAMPLE, *(learner.errors for learner in self._learners)])
        return np.quantile(errors, LEVELS)


def without_outliers(network: Network) -> Network:
    """The network with outlying labels, such as 9999, hidden so that no model learns them."""
    wild = outliers(network.label)
    return network.hide(wild) if wild.any() else network


def _trainers(
    model: Any, kernels: list[Kernels] | None, rng: np.random.Generator, device: str, *, trend: bool
) -> list[tuple[float, Trainer]]:
    """Each learner's share of the blend, and how to train it."""
    if kernels is not None and _is(model, "kriging"):
        return [(1.0, _kriging(kernels, rng))]
    # Torch and scikit-learn each take seconds to import, so only the one in use is.
    if not (_is(model, "default", *GNN_NAMES) or _is_torch(model)):
        from cia_graph.models.learning.cross_fitting import RegressorLearner, default_trees

        regressor = default_trees() if isinstance(model, str) else model
        return [(1.0, partial(RegressorLearner, regressor, rng=rng))]

    from cia_graph.models.gnn.training import ALONE, IN_BLEND, Schedule, TorchLearner

    module = "gnn" if _is(model, "default") else model
    network = partial(TorchLearner, module, rng=rng, device=device, trend=trend)
    if _is(model, *GNN_NAMES):
        # Each stops early on other labels, so between them they train on all.
        return [(1 / GNNS_ALONE, partial(network, schedule=ALONE))] * GNNS_ALONE
    if kernels is None or not _is(model, "default"):
        return [(1.0, partial(network, schedule=Schedule()))]
    return [
        (1 - KRIGING_SHARE, partial(network, schedule=IN_BLEND)),
        (KRIGING_SHARE, _kriging(kernels, rng)),
    ]


def _kriging(kernels: list[Kernels], rng: np.random.Generator) -> Trainer:
    return partial(RootLearner, partial(KrigingLearner, kernels, rng=rng))


def _is_kriged(network: Network, model: Any, aids: Aids) -> bool:
    is_small = network.n_edges <= MOST_EDGES_FOR_KRIGING
    return _is(model, "kriging") or (_is(model, "default") and is_small and bool(aids.kriging))


def _learns(model: Any) -> bool:
    return not (_is(model, "constant") or isinstance(model, pd.DataFrame))


def _is(model: Any, *names: str) -> bool:
    return isinstance(model, str) and model in names


def _is_torch(model: Any) -> bool:
    return "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module)
