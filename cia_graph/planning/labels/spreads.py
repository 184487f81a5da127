"""How a route's spread allows for what a few held-out labels cannot show."""

from dataclasses import dataclass

import numpy as np

from cia_graph.arrays import Floats, Ints
from cia_graph.network.paths import Paths
from cia_graph.planning.spread import FADE, Correlation

USUAL_NEAR = 0.22
# With n effective labels, errors far apart usually have a correlation of this over n, up to a
# limit, besides the 1/n that they share through the mean.
USUAL_FAR, MOST_USUAL_FAR = 0.75, 0.02
# The labels overrule both as far as they differ from it by more than so many standard errors.
SURPRISING = 2.0
SIGN_DRAWS = 16
# No measurement makes up more of the squared errors than this share, or than so many effective
# labels would.
MOST_SHARE, MOST_SHARE_LABELS = 0.1, 30
# With n effective labels, a route of mean length is stretched by this over n, up to a limit.
STRETCH_LABELS, MOST_STRETCH = 2.0, 0.03


@dataclass(frozen=True)
class Stretch:
    """A factor on the spread of long routes, 1 + ``rate`` × edges³, which stops at ``longest``.

    The longest routes crowd onto the same few main roads. Where cost rises steeply with volume, one
    jam there that no label shows makes all of them late.
    """

    rate: float = 0.0
    longest: int = 0

    @classmethod
    def of(cls, lengths: Ints, n_effective: float) -> "Stretch":
        """The stretch for calibration routes with so many edges."""
        at_mean = min(STRETCH_LABELS / n_effective, MOST_STRETCH)
        return cls(float(at_mean / lengths.mean() ** 3), int(lengths.max()))

    def factors(self, lengths: Ints) -> Floats:
        """The factor for each of these numbers of edges."""
        return np.asarray(1 + self.rate * np.minimum(lengths, self.longest) ** 3)

    def factor(self, length: int) -> float:
        """The same for one route, without numpy's overhead."""
        return 1 + self.rate * min(length, self.longest) ** 3


def steady_correlation(
    paths: Paths,
    errors: Floats,
    weight: Floats,
    groups: Ints,
    n_effective: float,
    rng: np.random.Generator,
) -> Correlation:
    """``Correlation.fitted``, drawn towards the usual figures while it is in doubt.

    When most edges are unknown, a route meets few of one fold's labels. The fit then rests on few
    pairs, and its noise would be multiplied by all the pairs of unknown edges on a route.
    """

    def products(values: Floats) -> Floats:
        near = paths.near_products(values, FADE).sum()
        return np.array([near, (paths.sum_steps(values) ** 2).sum() - values @ values])

    fitted = Correlation.fitted(paths, errors, weight, n_effective)
    usual = np.array([USUAL_NEAR, 1 / n_effective + min(USUAL_FAR / n_effective, MOST_USUAL_FAR)])
    excess = np.array([fitted.near, fitted.far]) - usual
    # Independent errors of random sign show what chance alone would give.
    signs = (rng.choice([-1.0, 1.0], groups.max() + 1)[groups] for _ in range(SIGN_DRAWS))
    noise = np.mean([products(sign * weight) ** 2 for sign in signs], axis=0)
    if_real = [paths.near_products(weight, FADE**2).sum(), products(weight)[1]]
    doubt = (SURPRISING**2 * noise + 1e-12) / ((excess * if_real) ** 2 + 1e-12)
    near, far = np.minimum(usual + np.maximum(1 - doubt, 0) * excess, 1)
    return Correlation(float(min(near, 1 - far)), float(far))


def tamed(errors: Floats, rates: Floats, groups: Ints, n_effective: float) -> Floats:
    """The steps' errors, with any one measurement's cut to a limited share of their squares.

    Each label is joined into the scores as often as the edges that it stands for. One freak among
    hundreds would otherwise set the width of every interval.
    """
    squares = np.bincount(groups, rates * errors**2)
    share = max(MOST_SHARE, MOST_SHARE_LABELS / n_effective)
    if share >= 1 or not (rest := squares.sum() - squares.max()) > 0:
        return errors
    most = rest * share / (1 - share)
    return np.asarray(errors * np.sqrt(most / np.maximum(squares, most))[groups])
