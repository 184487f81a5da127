"""Labels so far from the rest that they are markers or slips, such as 9999 for a closed road."""

import numpy as np

from cia_graph.arrays import Floats, Mask

# Between these sizes, the squares of sums of labels still fit in a float.
SMALLEST, LARGEST = 1e-30, 1e30
# All nines, and the largest integers that feeds can hold.
MARKERS = (*(10.0**n - 1 for n in range(3, 16)), *(2.0**bits - 1 for bits in (15, 16, 31, 32)))
# How many times the next size down a value must be: any value, and a power of ten.
_GAP, _ROUND_GAP = 30.0, 3.0
# How many times the median a marker must be.
_MARKER_RATIO = 10.0
_FEWEST_TO_COMPARE = 5
_MOST_SLIPS = 0.05


def outliers(values: Floats) -> Mask:
    """Which values stand far above all the others in size. NaN and 0 are never among them.

    A heavy tail has no wide gap in it, and is left alone.

    >>> outliers(np.array([31, 28, 9999, np.nan, 44, 700])).tolist()
    [False, False, True, False, False, False]
    """
    sizes = np.abs(values)
    ordered = np.sort(sizes[(sizes > 0) & np.isfinite(sizes)])
    least = np.inf
    # Each distinct size is compared with everything below it.
    starts = np.flatnonzero(np.diff(ordered) > 0) + 1
    size, below, median = ordered[starts], ordered[starts - 1], ordered[(starts - 1) // 2]
    n_above = len(ordered) - starts
    slip = (size / _GAP > below) & (starts >= _FEWEST_TO_COMPARE)
    slip &= n_above <= max(1, _MOST_SLIPS * len(ordered))
    if slip.any():
        least = size[slip].min()
    for place in np.flatnonzero(size < least)[::-1]:
        if size[place] / _MARKER_RATIO < median[place] or not _is_marker(size[place], below[place]):
            break
        least = size[place]
    return np.asarray(np.isfinite(sizes) & (sizes >= least))


def _is_marker(size: float, below: float) -> bool:
    if np.floor(size) in MARKERS:
        return True
    return size >= 10_000 and np.log10(size) % 1 == 0 and size / _ROUND_GAP > below
