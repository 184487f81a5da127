"""From a path's sums of labels and predictions to its interval, in one pass.

One route and a million go through the same loop, so they get the same figures to the last bit.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.conformal.rank import ROUNDING
from cia_graph.network.compiled import Indices, compiled_on_demand
from cia_graph.planning.error_model import path_variances
from cia_graph.planning.evidence.labels.calibration import LabelCalibration

# What is added up along a path. From ``SCALES`` on, they are the ``feature_terms``.
ESTIMATE, KNOWN_COST, TRAVELLED, UNKNOWN, SCALES, LOW_REACHES, HIGH_REACHES, N_SUMS = range(8)
# A path's sums are followed by these.
N_EDGES, VARIANCE, N_TOTALS = range(N_SUMS, N_SUMS + 3)
# Its figures are the estimate, the two ends, the unknown edges, and whether it is unusual or exact.
N_FIGURES = 6
_BIAS, _EXACT_SHARE, _FEWEST, _MOST, _BOTH_SIDES, _NON_NEGATIVE, _PLAIN, _CQR, _SCALE = range(9)


class Rule(NamedTuple):
    """A calibration and a query, as the loops read them.

    Attributes:
        settings: The numbers that are named above, and then the error scale's ``coefficients`` and
            ``limits``, row by row.
        strata: For each stratum: the size at which the next begins, and the scores at the two ends.
        by_length: As in ``LabelCalibration``.
    """

    settings: Floats
    strata: Floats
    by_length: Floats

    @classmethod
    def of(
        cls, calibration: LabelCalibration, scores: Floats, *, both_sides: bool, non_negative: bool
    ) -> Self:
        """``scores`` has a row for each stratum."""
        scale, cuts = calibration.sums.scale, calibration.sums.cuts
        settings = np.r_[
            calibration.bias,
            calibration.recipe.exact_share,
            calibration.lengths,
            [both_sides, non_negative, scale.name == "plain", scale.name == "cqr"],
            scale.coefficients.ravel(),
            scale.limits.ravel(),
        ]
        strata = np.column_stack([np.append(cuts, np.inf), scores])
        return cls(settings, strata.ravel(), np.array(calibration.by_length))


def path_figures(
    totals: Floats, given_ends: Floats, settings: Floats, strata: Floats, by_length: Floats
) -> Floats:
    """A row for each figure and a column for each path, from such a table of ``totals``, flattened.

    ``given_ends`` may have the two rows that an aggregation rule gives, in place of the scores'.
    """
    rows = totals.reshape(N_TOTALS, -1)
    n, limits = rows.shape[1], _SCALE + 9
    figures = np.empty((N_FIGURES, n))
    for path in range(n):
        estimate, n_edges, unknown = rows[ESTIMATE, path], rows[N_EDGES, path], rows[UNKNOWN, path]
        spread = math.sqrt(rows[VARIANCE, path]) * by_length[min(int(n_edges), len(by_length) - 1)]
        size = unknown if spread > settings[_EXACT_SHARE] * abs(estimate) else 0.0
        lower = upper = estimate
        if spread > 0:
            # This is ``ErrorScale.errors`` of ``features_of`` the path.
            location, below, above, stratum = 0.0, 1.0, 1.0, 0
            if settings[_CQR]:
                location = settings[_SCALE]
                below = settings[_SCALE + 3]
                above = settings[_SCALE + 6]
                for end in range(2):
                    reach, scales = rows[LOW_REACHES + end, path], rows[SCALES, path]
                    feature = math.log(max(reach, 1e-150) / max(scales, 1e-150))
                    feature = min(max(feature, settings[limits + end]), settings[limits + 2 + end])
                    location += settings[_SCALE + 1 + end] * feature
                    below += settings[_SCALE + 4 + end] * feature
                    above += settings[_SCALE + 7 + end] * feature
                below, above = math.exp(below), math.exp(above)
            while strata[stratum] <= size:
                stratum += 3
            low, high = strata[stratum + 1], strata[stratum + 2]
            unit = 1.0 if settings[_PLAIN] else spread
            expected = estimate + settings[_BIAS] * rows[SCALES, path]
            lower = expected + unit * (location + low * (below if low < 0 else above))
            upper = expected + unit * (location + high * (below if high < 0 else above))
            lower, upper = lower - ROUNDING * abs(estimate), upper + ROUNDING * abs(estimate)
            if len(given_ends) and size:
                lower, upper = given_ends[path], given_ends[n + path]

            floor = rows[KNOWN_COST, path] if settings[_NON_NEGATIVE] else -math.inf
            if settings[_BOTH_SIDES]:  # Two ends enclose the estimate.
                lower, upper = max(min(lower, estimate), floor), max(upper, estimate)
            else:
                lower, upper = floor, max(upper, floor)
        is_calibrated_on = settings[_FEWEST] <= n_edges <= settings[_MOST]
        is_calibrated_on = is_calibrated_on and 2 * rows[TRAVELLED, path] >= n_edges
        figures[0, path], figures[1, path], figures[2, path] = estimate, lower, upper
        figures[3, path], figures[4, path] = unknown, spread > 0 and not is_calibrated_on
        figures[5, path] = size == 0
    return figures


def _figures_of_one(
    edges: Ints,
    table: Floats,
    factors: Indices,
    shares: Floats,
    lags: Floats,
    settings: Floats,
    strata: Floats,
    by_length: Floats,
) -> tuple[float, float, float, int, bool, float, bool]:
    """The ``OneInterval`` of a path. The flat ``table`` has what each edge adds to the sums."""
    totals, scales, offsets = np.zeros(N_TOTALS), np.empty(len(edges)), np.zeros(2, np.int64)
    for step, edge in enumerate(edges):
        for column in range(N_SUMS):
            totals[column] += table[edge * N_SUMS + column]
        scales[step] = table[edge * N_SUMS + SCALES]
    totals[N_EDGES] = offsets[1] = len(edges)
    if totals[UNKNOWN]:
        totals[VARIANCE] = path_variances(edges, offsets, scales, factors, shares, lags)[0]
    figures = path_figures(totals, totals[:0], settings, strata, by_length)[:, 0]
    estimate, lower, upper = float(figures[0]), float(figures[1]), float(figures[2])
    return estimate, lower, upper, int(figures[3]), bool(figures[4]), math.nan, bool(figures[5])


figures_of_paths = compiled_on_demand(path_figures)
figures_of_one = compiled_on_demand(_figures_of_one, 4, calls=(path_variances, path_figures))
