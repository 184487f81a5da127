"""Luo and Zhou's algorithms 1 and 2 on one symmetric split, for every set and level at once.

This is ``cia`` for sets that calibrate each other, so each set's own score is left out.
"""

from functools import lru_cache

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import places_for_dependence
from cia_graph.conformal.split import Band, Score, Split, ranked, ranks
from cia_graph.conformal.strata import least_stratum, stratum_of_size


def cia(split: Split, score: Score, *, stratified: bool = False) -> Band:
    """Bounds on the sum over each unknown part, from the other sets' calibration parts."""
    scores = split.scores(score)
    if stratified:
        margin = _stratified_quantiles(split, scores)
    elif score == "scaled" and split.strata is not None:
        strata = split.strata[split.calibration.rows], split.strata[split.unknown.rows]
        margin = _quantiles(scores, split.scoring.alphas, split.score_position, *strata)
    else:
        scored_in = np.zeros(scores.shape[1], np.int64)
        asked_in = np.zeros_like(split.score_position)
        places = _places_for_overlap(split) if score == "scaled" else None
        margin = _quantiles(
            scores, split.scoring.alphas, split.score_position, scored_in, asked_in, places
        )
    if score == "scaled":
        margin *= split.unknown.spread
    return split.scoring.widen(split.unknown.band(score), margin)


def _places_for_overlap(split: Split) -> Ints:
    parts, alphas = split.calibration, np.array(split.scoring.alphas)
    return places_for_dependence(len(parts.rows), parts.n_effective, alphas).astype(np.int64)


def _stratified_quantiles(split: Split, scores: Floats) -> Floats:
    # Strata are cut from the sizes of both kinds of part. Swapping a set's two parts then leaves
    # them as they were, which the proof of Theorem 4.1 needs.
    scored, asked = split.calibration.sizes, split.unknown.sizes
    sizes = np.concatenate([scored, asked])
    alphas = split.scoring.alphas
    least = [least_stratum(len(sizes), alpha) for alpha in alphas]
    margin = np.empty((len(alphas), len(asked)))
    for count in set(least):
        levels = [level for level, fewest in enumerate(least) if fewest == count]
        stratum = stratum_of_size(sizes, count)
        margin[levels] = _quantiles(
            scores if len(scores) == 1 else scores[levels],
            tuple(alphas[level] for level in levels),
            split.score_position,
            stratum[scored],
            stratum[asked],
        )
    return margin


def _quantiles(
    scores: Floats,
    alphas: tuple[float, ...],
    left_out_score: Ints,
    scored_in: Ints,
    asked_in: Ints,
    raised_by: Ints | None = None,
) -> Floats:
    """For each unknown part, the conformal quantile of its stratum without its set's own score.

    Leaving one score out moves the quantile up one place if that score lay at or below it, so a
    stratum has only three answers: with every score, without a high one, and without a low one.
    """
    if not scores.size:
        return np.full((len(alphas), len(left_out_score)), np.inf)
    answers = np.empty((len(alphas), asked_in.max(initial=0) + 1, 3))
    for stratum in range(answers.shape[1]):
        inside = scored_in == stratum
        members = scores if inside.all() else scores.compress(inside, axis=1)
        wanted = _three_ranks(members.shape[1], alphas)
        if raised_by is not None:
            # No rank is raised past the last score, which for a set left out comes one sooner.
            last = members.shape[1] - np.array([0, 1, 0])
            wanted = np.maximum(wanted, np.minimum(wanted + raised_by[:, None], last))
        answers[:, stratum] = ranked(members, wanted)

    left_out = (left_out_score >= 0) & (scored_in[left_out_score] == asked_in)
    by_level, place = answers.reshape(len(alphas), -1), 3 * asked_in + left_out
    quantiles = by_level.take(place, axis=1)
    was_low = scores.take(left_out_score, axis=1) <= quantiles
    found: Floats = np.where(was_low, by_level.take(place + left_out, axis=1), quantiles)
    return found


@lru_cache(maxsize=4096)
def _three_ranks(n_scores: int, alphas: tuple[float, ...]) -> Ints:
    one_fewer = ranks(max(n_scores - 1, 0), alphas)
    without_high = np.where(one_fewer >= n_scores, n_scores + 1, one_fewer)
    return np.column_stack([ranks(n_scores, alphas), without_high, one_fewer + 1])
