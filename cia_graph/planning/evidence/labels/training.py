"""Training models with some labels held out, which then calibrate."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.conformal.error_scale import DEFAULT_ALPHA
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.selection import Wanted
from cia_graph.errors import InputError
from cia_graph.jobs import job, run_jobs, sparing_memory
from cia_graph.models.features.edges import EdgeFeatures
from cia_graph.models.flows.volumes import LinkCost
from cia_graph.models.gaps.folds import Gaps
from cia_graph.models.gaps.measurements import measurements, whole_roads_or_declared
from cia_graph.models.predict import (
    ALL_AIDS,
    Aids,
    FittedModel,
    Modelling,
    SharedFeatures,
    check_model,
    fit_model,
    model_parts,
    shared_features,
    workers,
)
from cia_graph.network.network import Network
from cia_graph.network.outliers import outliers
from cia_graph.network.summary import empty_label
from cia_graph.planning.evidence.labels import corrections
from cia_graph.planning.evidence.labels.calibration import calibrate
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.evidence.labels.fit import LabelFit, LabelFold, SymmetricSplit
from cia_graph.planning.table import EdgeTable
from cia_graph.planning.trips import Trips

# However many edges are unknown, the method "split" leaves this share of the labels to train on.
LEAST_TRAINING_SHARE = 0.4
# The split that only ``compare`` uses may leave less. A smaller share keeps it symmetric with more
# edges unknown, and gives it a worse model.
LEAST_SHARE_TO_COMPARE = 0.25
# A fold serves for that split if it is short by no more than a fair coin's standard error, or than
# this share. A larger one would save a model more often, and narrow the paper's intervals.
MOST_SHORTFALL = 0.02
# With more edges than this, idle workers' memory matters more than the time to start them again.
MANY_EDGES = 200_000
# How far a quantile may lie from the centre, in scales.
LEAST_REACH, MOST_REACH = 0.01, 100


@dataclass(frozen=True)
class Training:
    """The options of ``RoutePlanner`` that say how to train.

    With ``symmetric``, the paper's split is kept for ``compare``, which may take one more model.
    """

    model: Any
    method: str
    n_folds: int
    device: str
    n_jobs: int | None
    progress: bool
    wanted: Wanted = field(default_factory=Wanted)
    symmetric: bool = True
    aids: Aids = ALL_AIDS

    @property
    def modelling(self) -> Modelling:
        """The options that choose the model of the edges."""
        return Modelling(self.model, self.device, self.aids)

    def run(self, network: Network, trips: Trips, seed: int) -> LabelFit:
        """Train on a network's labels."""
        check_model(self.model)
        if not network.known.any():
            raise InputError(
                empty_label(network)
                or f"{network.name} has no labelled edge to learn from: name the label's column"
                " with --target, or give a file of --labels"
            )
        exact = EdgeTable(np.nan_to_num(network.label), np.zeros(network.n_edges))
        fit = LabelFit(network, self.method, exact, [], trips, exact.scale, None, seed)
        fit = replace(fit, wanted=self.wanted, model=model_parts(network, self.model, self.aids))
        if not fit.unknown.any():
            return fit
        training_rng, gaps_rng = np.random.default_rng(seed).spawn(2)
        features = shared_features(network, self.model, self.aids)
        edges = features.edges if features else EdgeFeatures.of(network)
        split = self.method == "split"
        group = whole_roads_or_declared(network) if split else measurements(network)
        gaps = Gaps.of(network, edges, group, max(self.n_folds, 2), gaps_rng)
        fit = replace(fit, odds=gaps.odds, label_auc=gaps.auc, shape=gaps.shape)
        if split:
            return self._split(fit, group, features, training_rng)

        fit = self._cross_fit(fit, gaps, features, training_rng)
        given = isinstance(self.model, pd.DataFrame)
        by_volume = fit.conserves and LinkCost.of(network) is not None
        return corrections.corrected(fit, gaps, given=given, by_volume=by_volume)

    def _cross_fit(
        self, fit: LabelFit, gaps: Gaps, features: SharedFeatures | None, rng: np.random.Generator
    ) -> LabelFit:
        """A model for each fold. The user gets the mean of the models, shown all labels."""
        network, nothing = fit.network, np.zeros_like(fit.unknown)
        # A marker such as 9999 would be an error like no unknown edge's.
        ordinary = network.known & ~outliers(network.label)
        held = [edges & ordinary for edges in gaps.held]
        held = [edges for edges in held if 0 < edges.sum() < ordinary.sum()]
        if not held:
            routing, symmetric = self._blind(network, nothing, features, 0, fit.unknown)
            return replace(fit, routing=routing, symmetric=symmetric)

        seeds = rng.integers(2**31, size=len(held)).tolist()
        kept: list[Mask | None] = [None] * len(held)
        extra = []
        if self.symmetric:
            calibration = _symmetric_set(fit, gaps.blocks, held[0], ordinary, rng)
            both, seed = calibration | fit.unknown, int(rng.integers(2**31))
            if held[0][calibration].all():
                kept[0] = both
            else:
                extra = [job(self._blind, network, calibration, features, seed, both)]
        jobs = [
            job(self._fold, network, edges, features, seed, wanted)
            for edges, seed, wanted in zip(held, seeds, kept, strict=True)
        ]
        n_jobs = workers(network, self.model, self.n_jobs)
        with sparing_memory(network.n_edges > MANY_EDGES, n_jobs):
            done = run_jobs(jobs + extra, n_jobs, description="Training", progress=self.progress)
        blind, sighted, splits = zip(*done[: len(held)], strict=True)
        return replace(
            fit,
            routing=_mean_table(network, sighted),
            folds=list(map(LabelFold, held, blind)),
            symmetric=done[-1][1] if extra else splits[0],
        )

    def _split(
        self, fit: LabelFit, group: Ints, features: SharedFeatures | None, rng: np.random.Generator
    ) -> LabelFit:
        """One model, blind to calibration sets that are each as large as the unknown set."""
        network = fit.network
        known = network.known if network.usable is None else network.known & network.usable
        labelled = rng.permutation(np.unique(group[known]))
        most = int((1 - LEAST_TRAINING_SHARE) * len(labelled)) // self.n_folds
        size = min(len(np.unique(group[fit.unknown])), most)
        sets = labelled[: size * self.n_folds].reshape(self.n_folds, size)
        held = [known & np.isin(group, chosen) for chosen in sets]
        blind, symmetric = self._blind(
            network, np.any(held, axis=0), features, int(rng.integers(2**31)), held[0] | fit.unknown
        )
        folds = [LabelFold(edges, blind) for edges in held if edges.any()]
        return replace(fit, routing=blind, folds=folds, symmetric=symmetric)

    def _fold(
        self,
        network: Network,
        held: Mask,
        features: SharedFeatures | None,
        seed: int,
        kept: Mask | None,
    ) -> tuple[EdgeTable, EdgeTable, SymmetricSplit | None]:
        """Train without the held labels, then predict without them and with them.

        The second table has only the unknown edges.
        """
        without = network.hide(held)
        model = self._model(without, features, seed, fuller=network)
        sighted = _table_of(model.predict(network).take(~network.known))
        blind = model.predict(without)
        return _table_of(blind), sighted, None if kept is None else SymmetricSplit.of(kept, blind)

    def _blind(
        self, network: Network, held: Mask, features: SharedFeatures | None, seed: int, kept: Mask
    ) -> tuple[EdgeTable, SymmetricSplit]:
        """Train and predict with no held label touching the model, as the theorems need."""
        without = network.hide(held)
        found = self._model(without, features, seed, fuller=None).predict(without)
        return _table_of(found), SymmetricSplit.of(kept, found)

    def _model(
        self, network: Network, features: SharedFeatures | None, seed: int, fuller: Network | None
    ) -> FittedModel:
        return fit_model(
            network, self.modelling, random_state=seed, features=features, fuller=fuller
        )


def _table_of(found: Predictions) -> EdgeTable:
    low, high = (found.quantile(level) for level in (DEFAULT_ALPHA / 2, 1 - DEFAULT_ALPHA / 2))
    reaches = np.array([found.centre - low, high - found.centre]) / (found.scale + 1e-300)
    # Two decimals are ample, and keep a saved model small.
    return EdgeTable(found.centre, found.scale, np.clip(reaches, LEAST_REACH, MOST_REACH).round(2))


def _mean_table(network: Network, tables: Sequence[EdgeTable]) -> EdgeTable:
    """The labels, and for the other edges the mean of these tables of them."""
    unknown = ~network.known
    centre, scale = network.label.copy(), np.zeros(network.n_edges)
    reaches = np.full((2, network.n_edges), LEAST_REACH)
    centre[unknown] = np.mean([table.centre for table in tables], axis=0)
    scale[unknown] = np.sqrt(np.mean([table.scale**2 for table in tables], axis=0))
    reaches[:, unknown] = np.mean(np.array([table.reaches for table in tables]), axis=0)
    return EdgeTable(centre, scale, reaches)


def _symmetric_set(
    fit: LabelFit, blocks: Ints, fold: Mask, ordinary: Mask, rng: np.random.Generator
) -> Mask:
    """Random blocks of labelled edges, as many edges as are unknown.

    They come from the ``fold`` if it has enough, since its model is already blind to them. They
    also do if not even all the labels have enough, and the paper's intervals are then extrapolated.
    """
    usable, wanted = fit.network.usable, int(fit.unknown.sum())
    labelled = ordinary if usable is None else ordinary & usable
    enough = fold.sum() >= wanted - max(np.sqrt(2 * wanted), MOST_SHORTFALL * wanted)
    possible = wanted <= (1 - LEAST_SHARE_TO_COMPARE) * labelled.sum()
    among = labelled if possible and not enough else fold
    sizes = np.bincount(blocks[among])
    order = rng.permutation(np.flatnonzero(sizes))
    taken = order[np.cumsum(sizes[order]) - sizes[order] / 2 < wanted]
    return among & np.isin(blocks, taken)


def fit_labels(network: Network, trips: Trips, training: Training, seed: int) -> LabelEvidence:
    """Train on a network's labels, and calibrate on these trips."""
    fit = training.run(network, trips, seed)
    return LabelEvidence(fit, calibrate(fit, n_jobs=training.n_jobs), training.n_jobs)
