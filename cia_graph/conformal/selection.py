"""Choosing a score and strata, by the interval score of sums that were not seen.

One bad day can make any candidate look best. So the first candidate is the default, and another
takes its place only if it is clearly better.
"""

from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from cia_graph.arguments import check_choice
from cia_graph.arrays import Floats, Ints
from cia_graph.choices import ScoreName
from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.conformal.error_scale import DEFAULT_ALPHA, ErrorScale
from cia_graph.conformal.rank import CLEAR, scores_needed
from cia_graph.conformal.strata import least_stratum, stratum_of_size
from cia_graph.errors import InputError

# The sums are dealt into so many parts, and a candidate sees at most so many. More take longer.
N_PARTS, MOST_SEEN = 4, 6000


@dataclass(frozen=True)
class Wanted:
    """The score and strata that the user fixed. Whichever is None is chosen from the sums."""

    score: ScoreName | None = None
    strata: bool | None = None

    def __post_init__(self) -> None:
        if self.score is not None:
            check_choice("score", self.score, get_args(ScoreName))
        if self.strata is not None and not isinstance(self.strata, bool | np.bool_):
            raise InputError(f"strata must be True, False or None, not {self.strata!r}")

    @classmethod
    def as_in(cls, calibration: SumCalibration) -> "Wanted":
        """The same score, and the same use of strata, as another calibration."""
        return cls(calibration.scale.name, calibration.n_strata > 1)


def calibrated(
    sums: HeldOutSums, wanted: Wanted, recentring: float | None = None, *, any_unit: bool = False
) -> SumCalibration:
    """The best of the calibrations that are ``wanted``. The plain score is never recentred.

    Exact sums take no part in the choice, and get a stratum of their own. Where the sums to come
    may be in ``any_unit``, as weighted ones are, the plain score is ruled out.
    """
    fallbacks, uncertain = [], sums.take(sums.sizes > 0)
    if len(uncertain) < len(sums) and _n_effective(uncertain) < scores_needed(DEFAULT_ALPHA):
        sums = uncertain = replace(sums, sizes=np.maximum(sums.sizes, 1))
        fallbacks.append("too few held-out sums had any doubt, so exact ones calibrate with them")
    n_effective, part = _n_effective(uncertain), _parts(uncertain)
    # A trip's features say much about its error, and a sum of labels has hardly any.
    preferred: list[ScoreName] = ["scaled", "cqr"] if sums.baseline is None else ["cqr", "scaled"]
    names: list[ScoreName] = [wanted.score] if wanted.score else [*preferred, "plain"]
    if any_unit:
        names = [name for name in names if name != "plain"] or ["scaled"]
    if not _can_learn(n_effective) and wanted.score in (None, "cqr"):
        names, task = ["scaled"], "fit CQR" if wanted.score else "choose a score"
        fallbacks.append(f"there are too few held-out sums to {task}, so the scaled one is used")
    cuts = _cuts(uncertain.sizes, n_effective)
    if wanted.strata and not len(cuts):
        fallbacks.append("there are too few held-out sums or sizes for strata, so none are used")
    layouts = [cuts if wanted.strata else cuts[:0]]
    layouts += [cuts] * (wanted.strata is None and len(cuts) > 0)

    candidates = []
    for name in names:
        scales, scores = _cross_fitted(name, uncertain, part, n_effective)
        shift = 0.0 if name == "plain" and recentring else recentring
        candidates += [_Candidate(scales, scores, cuts, shift) for cuts in layouts]
    best = _best(candidates, uncertain, part) if len(candidates) > 1 else candidates[0]
    scale = ErrorScale.mean(best.scales)
    scores, cuts = sums.scored_by(scale), best.cuts
    scores[sums.sizes > 0] = best.scores
    cuts = np.append(1, cuts) if len(uncertain) < len(sums) else cuts
    found = SumCalibration.of(sums, scale, cuts, scores=scores, recentring=best.recentring)
    return replace(found, self_selected=len(candidates) > 1, fallbacks=tuple(fallbacks))


def features_help(sums: HeldOutSums, columns: slice) -> bool:
    """Whether CQR has a lower interval score with these features than without them."""
    if not sums.features[:, columns].any() or not _can_learn(n_effective := _n_effective(sums)):
        return False
    part, losses = _parts(sums), []
    for variant in (sums, sums.without(columns)):
        candidate = _Candidate(
            *_cross_fitted("cqr", variant, part, n_effective), np.empty(0, np.int64), None
        )
        losses.append(candidate.losses(variant, part))
    with_them, without = np.average(losses, 1, sums.distribution(sums.residual).weights)
    return bool(with_them < without)


def _can_learn(n_effective: float) -> bool:
    """Whether the effective sample size is enough to cross-validate over the parts."""
    return n_effective * (1 - 1 / N_PARTS) >= scores_needed(DEFAULT_ALPHA / 2)


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A score and strata under trial, with a cross-fitted scale for each part of the sums."""

    scales: list[ErrorScale]
    scores: Floats
    cuts: Ints
    recentring: float | None

    def losses(self, sums: HeldOutSums, part: Ints) -> Floats:
        """Each sum's interval score, in the cost's unit, if the other parts calibrate."""
        ends = np.empty((2, len(sums)))
        for place, scale in enumerate(self.scales):
            (seen, others), held_out = _others(sums, part, place), sums.take(part == place)
            fitted = SumCalibration.of(
                others, scale, self.cuts, scores=self.scores[seen], recentring=self.recentring
            )
            scores = fitted.ends(DEFAULT_ALPHA, "both")
            ends[:, part == place] = fitted.errors_at(
                scores, held_out.spread, held_out.features, held_out.sizes
            )
        return _interval_scores(sums, ends)


def _best(candidates: list[_Candidate], sums: HeldOutSums, part: Ints) -> _Candidate:
    weights = sums.distribution(sums.residual).weights
    losses = np.array([candidate.losses(sums, part) for candidate in candidates])
    blocks = sums.blocks if len(np.unique(sums.blocks)) >= N_PARTS else part
    return candidates[_clearly_best(losses if weights is None else losses * weights, blocks)]


def _clearly_best(losses: Floats, blocks: Ints) -> int:
    """The best candidate among the first and those that beat it by two standard errors."""
    totals = losses.sum(axis=1)
    if not np.isfinite(totals[0]):
        return int(totals.argmin())
    block = np.unique(blocks, return_inverse=True)[1]
    with np.errstate(invalid="ignore"):
        gains = np.array([np.bincount(block, losses[0] - rival) for rival in losses])
        is_clear = gains.mean(axis=1) * np.sqrt(block.max()) > CLEAR * gains.std(axis=1)
    return int(np.where(is_clear, totals, np.inf).argmin())


def _interval_scores(sums: HeldOutSums, ends: Floats) -> Floats:
    """Each interval's width plus 2/α times any miss, in the cost's unit, given its two errors."""
    lower, upper, truth = *ends, sums.residual
    if sums.baseline is not None:
        with np.errstate(over="ignore"):
            lower, upper, truth = sums.baseline * np.exp([lower, upper, truth])
    missed = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return np.asarray(upper - lower + 2 / DEFAULT_ALPHA * missed)


def _cross_fitted(
    name: ScoreName, sums: HeldOutSums, part: Ints, n_effective: float
) -> tuple[list[ErrorScale], Floats]:
    """Cross-fit a score: each part's sums are scored by a scale fitted to the other parts."""
    if name != "cqr":
        scale = ErrorScale.fixed(name, sums.features.shape[1])
        return [scale] * N_PARTS, sums.scored_by(scale)
    scales, scores = [], np.empty(len(sums))
    for place in range(N_PARTS):
        seen = _others(sums, part, place)[1]
        weights = seen.spread if seen.baseline is None else seen.spread * seen.baseline
        if (faded := seen.distribution(seen.residual).weights) is not None:
            weights = weights * faded
        scales.append(
            ErrorScale.fitted(seen.residual, seen.spread, seen.features, weights, n_effective)
        )
        scores[part == place] = sums.take(part == place).scored_by(scales[-1])
    return scales, scores


def _parts(sums: HeldOutSums) -> Ints:
    """The part that each sum is dealt to. Blocks stay whole, if there are enough of them."""
    distinct, block = np.unique(sums.blocks, return_inverse=True)
    return (block if len(distinct) >= N_PARTS else np.arange(len(sums))) % N_PARTS


def _others(sums: HeldOutSums, part: Ints, place: int) -> tuple[Ints, HeldOutSums]:
    """An even sample of the sums of the other parts."""
    sample = _sample(np.flatnonzero(part != place))
    return sample, sums.take(sample)


def _sample(rows: Ints) -> Ints:
    return rows[:: 1 + len(rows) // MOST_SEEN]


def _n_effective(sums: HeldOutSums) -> float:
    return sums.distribution(sums.residual / sums.spread).n_effective


def _cuts(sizes: Ints, n_effective: float) -> Ints:
    """The sizes at which strata begin, so that each has a large enough effective sample."""
    least = len(sizes) * least_stratum(int(n_effective), DEFAULT_ALPHA) / max(n_effective, 1)
    return np.flatnonzero(np.diff(stratum_of_size(sizes, int(least)), prepend=0))
