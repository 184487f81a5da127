"""Every method against a slow, literal transcription of Luo and Zhou's appendix D."""

import math
from fractions import Fraction
from statistics import NormalDist

import numpy as np
import pytest

from cia_graph.conformal.index_sets import as_matrix
from cia_graph.conformal.methods import METHODS, sample_groups
from cia_graph.conformal.predictions import Predictions
from cia_graph.conformal.split import Scoring, Split

ALPHAS = (0.02, 0.1, 0.25, 0.5)
Z = NormalDist().inv_cdf


class Case:
    """Random sets, with repeats and empty ones, and whole-number labels every other time."""

    def __init__(self, seed, side):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(4, 70))
        self.sets = [
            rng.integers(n, size=rng.integers(9)).tolist() for _ in range(rng.integers(1, 90))
        ]
        self.y, self.centre = 3 * rng.normal(size=(2, n))
        if seed % 2:
            self.y, self.centre = self.y.round(), self.centre.round()
        self.scale = rng.uniform(0.1, 6, n)
        self.quantile = Predictions.normal(self.centre + rng.normal(size=n), self.scale).quantile
        role = rng.choice(3, size=n, p=[0.2, 0.4, 0.4])
        self.side, self.rho = side, rng.choice([0, 0.3])
        self.calibration = np.flatnonzero(role == 1).tolist()
        self.cal = [[i for i in one if role[i] == 1] for one in self.sets]
        self.test = [[i for i in one if role[i] == 2] for one in self.sets]
        scoring = Scoring(
            centre=self.centre,
            scale=self.scale,
            quantile=self.quantile,
            alphas=ALPHAS,
            side=side,
            correlation=self.rho,
        )
        matrix = as_matrix(self.sets, n)
        self.split = Split(scoring, matrix, self.y, calibration=role == 1, unknown=role == 2)

    def intervals(self, method, alpha):
        tail = alpha / 2 if self.side == "both" else alpha
        self.low = self.high = self.centre
        if "cqr" in method:
            self.low, self.high = self.quantile(tail), self.quantile(1 - tail)
        self.scaled = method == "cia-scaled"
        self.scores = [self.score(part) for part in self.cal]
        self.group_scores = {}
        rule = getattr(self, method.split("-")[0])
        found = []
        for k, part in enumerate(self.test):
            if part:
                margin = rule(k, method, Fraction(str(alpha)), tail)
                low, high = sum(self.low[i] for i in part), sum(self.high[i] for i in part)
                if self.side == "upper":
                    found.append((-math.inf, high + margin))
                elif low - margin > high + margin:
                    found.append(((low + high) / 2,) * 2)
                else:
                    found.append((low - margin, high + margin))
        return np.reshape(found, (-1, 2))

    def spread(self, part):
        if not self.scaled or not part:
            return 1
        covariances = [
            self.scale[i] * self.scale[j] * (1 if i == j else self.rho) for i in part for j in part
        ]
        return math.sqrt(sum(covariances))

    def score(self, part):
        above = sum(self.y[i] - self.high[i] for i in part)
        below = sum(self.low[i] - self.y[i] for i in part)
        return (above if self.side == "upper" else max(above, below)) / self.spread(part)

    def cia(self, k, method, alpha, tail):
        others = [j for j, part in enumerate(self.cal) if part and j != k]
        if method.endswith("stratified"):
            stratum = next(run for run in self.strata(alpha) if len(self.test[k]) in run)
            others = [j for j in others if len(self.cal[j]) in stratum]
        scores = [self.scores[j] for j in others]
        return quantile(scores, alpha, self.places(alpha)) * self.spread(self.test[k])

    def places(self, alpha):
        parts = [part for part in self.cal if part]
        if not self.scaled or not parts:
            return 0
        shares = np.zeros(len(self.y))
        for part in parts:
            variances = {i: (part.count(i) * self.scale[i]) ** 2 for i in part}
            for i, variance in variances.items():
                shares[i] += variance / sum(variances.values())
        worth = sum(shares) ** 2 / sum(shares**2)
        return math.floor(max(0.5 - alpha, 0) * max(len(parts) / worth - 1, 0))

    def strata(self, alpha):
        sizes = [len(part) for part in self.cal + self.test if part]
        least = max(len(sizes) // 6, 10 * (math.ceil(1 / alpha) - 1))
        runs = [[]]
        for size in sorted(set(sizes)):
            if len(runs[-1]) >= least:
                runs.append([])
            runs[-1] += [size] * sizes.count(size)
        if len(runs) > 1 and len(runs[-1]) < least:
            runs[-2:] = [runs[-2] + runs[-1]]
        return [set(run) for run in runs]

    def group(self, k, method, alpha, tail):
        size, n = len(self.test[k]), len(self.calibration)
        if size > n:
            return math.inf
        if size not in self.group_scores:
            largest = max(len(part) for part in self.test if len(part) <= n)
            groups = sample_groups(self.split, largest)[:size].T
            assert len(groups) == sum(map(bool, self.cal))
            assert all(len(set(group)) == size for group in groups)
            self.group_scores[size] = [
                self.score([self.calibration[i] for i in group]) for group in groups
            ]
        return quantile(self.group_scores[size], alpha)

    def bonferroni(self, k, method, alpha, tail):
        each = quantile([self.score([i]) for i in self.calibration], alpha / len(self.test[k]))
        return sum(each for _ in self.test[k])

    def normal(self, k, method, alpha, tail):
        n = len(self.calibration)
        if method == "normal-hetero":
            sigma = (self.quantile(0.75) - self.quantile(0.25)) / (Z(0.75) - Z(0.25))
        elif n < 2:
            return math.inf
        else:
            squares = sum((self.y[i] - self.centre[i]) ** 2 for i in self.calibration)
            sigma = np.full(len(self.y), math.sqrt(squares / (n - 1)))
        part = self.test[k]
        return Z(1 - tail) * math.sqrt(sum((part.count(i) * sigma[i]) ** 2 for i in set(part)))


def quantile(scores, alpha, raised_by=0):
    rank = math.ceil((1 + len(scores)) * (1 - alpha))
    if rank > len(scores):
        return math.inf
    return sorted(scores)[min(rank + raised_by, len(scores)) - 1]


@pytest.mark.slow
@pytest.mark.parametrize("side", ["both", "upper"])
@pytest.mark.parametrize("method", METHODS)
def test_method_equals_its_formula(method, side):
    finite = 0
    for seed in range(12):
        case = Case(seed, side)
        low, high = METHODS[method](case.split)
        for row, alpha in enumerate(ALPHAS):
            expected = case.intervals(method, alpha)
            np.testing.assert_allclose(np.column_stack([low[row], high[row]]), expected, atol=1e-9)
            finite += np.isfinite(expected[:, 1]).sum()
    assert finite > 500


def test_the_cases_have_several_strata():
    assert max(len(Case(seed, "both").strata(Fraction(1, 2))) for seed in range(12)) >= 3


def test_the_cases_overlap_enough_to_raise_the_rank():
    cases = [Case(seed, "both") for seed in range(12)]
    for case in cases:
        case.intervals("cia-scaled", 0.1)
    assert sum(case.places(0.1) > 0 for case in cases) >= 3


def test_sampled_groups_are_uniform():
    split = Case(0, "both").split
    counts = np.zeros(split.calibration.items.sum())
    for split.seed in range(100):
        np.add.at(counts, sample_groups(split, 3), 1)
    assert np.abs(counts - counts.mean()).max() < 4 * np.sqrt(counts.mean())
