"""What each constant of the calibration does: the same fits, calibrated with it and without.

Some numbers have no row. LEAST_RATE, LEAST_INDEPENDENT_SHARE, LEAST_HALF_LIFE and MOST_SAVED are
guards for extreme cases. BIAS_PRIOR_LABELS and BIAS_SHRINKAGE steady the bias of totals, and were
chosen on these networks. A prior with more shared error than PRIOR_SHARES raises coverage on the
TNTP networks, but makes it too high in Chengdu.
"""

import argparse
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, TypeAlias
from unittest.mock import patch

import numpy as np
import pandas as pd

from cia_graph import RoutePlanner
from cia_graph.conformal import days, error_scale
from cia_graph.planning import error_fitting
from cia_graph.planning.evidence import reading_fit
from cia_graph.planning.evidence.labels import calibration, corrections, sums
from cia_graph.planning.evidence.labels.evidence import LabelEvidence
from cia_graph.planning.planner import with_evidence
from cia_graph.progress import track
from cia_graph.synthetic.gaps import GAPS
from scripts.manual.reporting import DOCS, write_table
from scripts.measurements.later_trips import first_later_day, read_case
from scripts.measurements.masked_networks import Case, true_network
from scripts.measurements.readings import judged

# The constants were set on masks and fits with seeds below this, and mostly on Chengdu and Taiwan.
FIRST_SEED = 200
ALPHA, N_TRIPS = 0.1, 6000

# Calibrates a fit anew, and gives some trips with their ``true`` cost and interval.
Trial: TypeAlias = Callable[..., pd.DataFrame]


@dataclass(frozen=True)
class Readings:
    """Public readings, of which the later days are judged: from one fit, or with daily updates."""

    name: str
    past: float
    update: bool = False

    def __str__(self) -> str:
        return f"{self.name}, fitted on {self.past:.0%}" + ", updated" * self.update


@dataclass(frozen=True)
class Ablation:
    """Some constants of a module, and the values with which they have no effect."""

    module: ModuleType
    without: dict[str, Any]
    data: Case | Readings
    asked: dict[str, Any] = field(default_factory=dict)


PROBES, FEW_PROBES = Case("chengdu", 0.5, "probes"), Case("chengdu", 0.8, "probes")
SPARSE, VOLUMES = Case("chengdu", 0.8), Case("barcelona", 0.5)
AARHUS, ENGLAND = Readings("aarhus", 0.4), Readings("england-days", 0.4)
ONE_SIDE = Case("chengdu", 0.5, "one side")
# What allows for a shared error matters most to an upper bound, so both are shown.
SIDES: tuple[dict[str, Any], ...] = {}, {"side": "upper"}
ABLATIONS = [
    Ablation(corrections, {"CLEAR": math.inf}, PROBES),
    Ablation(corrections, {"UNSEEN_BIAS": 0}, PROBES),
    Ablation(corrections, {"UNSEEN_SCALE": 0}, PROBES),
    *(Ablation(corrections, {"STEERING_UNCERTAINTY": 0}, FEW_PROBES, side) for side in SIDES),
    *(Ablation(corrections, {"UNRESEMBLED": 0}, ONE_SIDE, side) for side in SIDES),
    Ablation(corrections, {"STEEP_SCALE": math.inf}, VOLUMES),
    Ablation(calibration, {"EXACT_SHARE": 0}, Case("barcelona", 0.2)),
    Ablation(calibration, {"SHARED_MEANS": 0}, Case("chicago-sketch", 0.9)),
    Ablation(calibration, {"MOST_SHARE": 1}, SPARSE),
    Ablation(calibration, {"STRICT_SHARE": 1}, SPARSE, {"confidence": 0.9}),
    Ablation(calibration, {"MOST_SHARE_LABELS": 0}, Case("chicago-sketch", 0.9)),
    Ablation(sums, {"PARTNER_SHARE": 2}, SPARSE),
    Ablation(error_fitting, {"CLIP": 1e6}, VOLUMES),
    Ablation(error_fitting, {"PRIOR_SHARES": np.eye(5)[0]}, SPARSE),
    Ablation(error_fitting, {"PRIOR_SD": np.full(5, 10.0)}, SPARSE),
    Ablation(error_fitting, {"PRIOR_SD_FACTORS": (1,)}, Case("generated", 0.8, model="constant")),
    Ablation(error_scale, {"RIDGE": 0}, AARHUS),
    Ablation(reading_fit, {"HALF_LIFE_SHARE": 1e6}, ENGLAND),
    Ablation(days, {"TRACKING_STEP": 0}, Readings("england-days", 0.2, update=True)),
    Ablation(days, {"DAY_CORRELATION": 0}, Readings("england-days", 0.06)),
]


def fitted_until(module: ModuleType, step: str, fit: Callable[[], object]) -> Callable[[], Any]:
    """Fit once, and give what repeats one of the last steps of that fit."""
    real = getattr(module, step)
    with patch.object(module, step, wraps=real) as watched:
        fit()
    return partial(real, *watched.call_args.args, **watched.call_args.kwargs)


def on_labels(case: Case, seed: int) -> Trial:
    truth = true_network(case.network)
    network = truth.hide(GAPS[case.gaps](truth, case.unknown, np.random.default_rng(seed)))
    planner = RoutePlanner(model=case.model, random_state=seed, progress=False)
    corrected = fitted_until(corrections, "corrected", partial(planner.fit, network))

    def trial(**asked: Any) -> pd.DataFrame:
        fit = corrected()
        evidence = LabelEvidence(fit, calibration.calibrate(fit), None)
        routes = case.judged(with_evidence(planner, evidence), seed, **asked)
        # Exactness is judged as the truth shows it, so that both sides are judged alike.
        reach = np.maximum(routes["upper"], routes["true"]) - np.minimum(
            routes["lower"], routes["true"]
        )
        return routes.assign(is_open=reach > 1e-4 * routes["true"])

    return trial


def on_readings(case: Readings, seed: int) -> Trial:
    network, readings = read_case(case.name, "observations")
    first = int(case.past * (readings.index.max() + 1))
    # The days that the manual's other tables judge are left out.
    later = readings[(readings.index >= first) & (readings.index < first_later_day(readings))]
    fitted = RoutePlanner(random_state=seed, progress=False)
    fit = partial(fitted.fit, network, observations=readings[readings.index < first])
    calibrated = fitted_until(reading_fit, "calibrated_on", fit)

    def spells() -> Iterator[pd.DataFrame]:
        planner = with_evidence(fitted, calibrated())
        for _, spell in later.groupby(level=0) if case.update else [(0, later)]:
            yield judged(planner, spell, N_TRIPS * len(spell) // len(later))
            if case.update:
                planner.update(observations=spell)

    return lambda: (
        pd.concat(spells())
        .rename(columns={"truth": "true"})
        .dropna(subset="true")
        .assign(is_open=True)
    )


@cache
def trials(data: Case | Readings, n_masks: int) -> list[Trial]:
    if isinstance(data, Readings):
        return [on_readings(data, FIRST_SEED + seed) for seed in range(3)]
    return [on_labels(data, FIRST_SEED + seed) for seed in range(n_masks)]


def figures(ablation: Ablation, n_masks: int) -> tuple[str, float]:
    """The coverage, or the share of masks that reach a confidence; and the mean interval score."""
    found = []
    for trial in trials(ablation.data, n_masks):
        trips = trial(**ablation.asked)
        miss = np.maximum(trips.eval("lower - true"), trips.eval("true - upper")).clip(lower=0)
        covered = (miss <= 1e-9)[trips["is_open"]].mean()
        if ablation.asked.get("side") == "upper":
            found.append([covered, (trips.eval("upper - true") + miss / ALPHA).mean()])
        else:
            found.append([covered, (trips.eval("upper - lower") + 2 / ALPHA * miss).mean()])
    coverage, score = np.transpose(found)
    if "confidence" in ablation.asked:
        return f"reached on {np.mean(coverage >= 1 - ALPHA):.0%}", score.mean()
    return f"{np.nanmean(coverage):.3f}", score.mean()


def row(ablation: Ablation, n_masks: int) -> list[str]:
    coverage, score = figures(ablation, n_masks)
    with patch.multiple(ablation.module, **ablation.without):
        other_coverage, other_score = figures(ablation, n_masks)
    data = ablation.data
    if isinstance(data, Case):
        where = f"{data.network}, {data.unknown:.0%} unknown, {data.gaps}"
    else:
        where = str(data)
    where += ", upper bounds" * ("side" in ablation.asked)
    names = ", ".join(f"`{name}`" for name in ablation.without)
    change = f"{other_score / score - 1:+.1%}" if math.isfinite(score) else "with it, unbounded"
    return [names, where, coverage, other_coverage, change]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--masks", type=int, default=20)
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    header = ["Constant", "Data", "Coverage with it", "Without it", "Interval score without it"]
    rows = [
        row(ablation, options.masks)
        for ablation in track(ABLATIONS, "Constants", total=len(ABLATIONS), show=True)
    ]
    note = (
        f"At α = 0.1, over {options.masks} masks or three fits. A higher interval score is worse."
    )
    write_table("constants", header, rows, note, options.docs)


if __name__ == "__main__":
    main()
