"""The only journeys that are dropped for their totals: impossible ones, and repeats.

A slow or a fast journey is what the intervals are about, so the limits are far out. No taxi in the
Porto and Manhattan data reaches them.
"""

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.io.evidence.measurements import looks_like_marker, screen_stray_dates
from cia_graph.io.evidence.records import Journeys
from cia_graph.io.evidence.screening import Screening
from cia_graph.network.geometry import on_sphere
from cia_graph.network.network import Network
from cia_graph.network.units import SECONDS

# How many times the usual a total must be: any total, and one that is suspect for another reason.
_RATIO, _SUSPECT_RATIO = 20, 5
# A meter that is left running stops after about a day. Only a very long haul takes so long.
_NEARLY_A_DAY = 23 * 3600


def screen(journeys: Journeys, network: Network, screening: Screening, rows: Ints) -> Mask:
    """Which journeys to keep. ``rows`` holds the number of each one's row."""
    cost, kept = journeys.cost, np.ones(len(journeys), dtype=bool)

    def where(journey: int) -> str:
        return screening.where(rows[journey])

    def total(row: int) -> str:
        return (
            f"{where(row)}: the {journeys.label} is {cost[row]:.10g} {journeys.unit or ''}".strip()
        )

    def backwards(row: int) -> str:
        return f"{where(row)}: the arrival is {-cost[row]:,.0f} s before the departure"

    screen_stray_dates(journeys.time, screening, kept, where)
    screening.set_aside(kept, cost < 0, "for arriving before they leave", backwards)
    screening.set_aside(kept, ~(cost > 0), "for a total of zero", total)

    distance = _distances(journeys, network)
    seconds = cost * SECONDS.get(journeys.unit or "s", 0.0)
    day_long = seconds >= _NEARLY_A_DAY
    if journeys.unit is None and day_long[kept].sum() > 0.9 * kept.sum():
        day_long[:] = False  # These are not seconds.
    if (usual := kept & ~day_long).any():
        usual_cost, least = _usual_costs(cost, distance, usual)
        suspect = cost > _SUSPECT_RATIO * usual_cost
        rules = {
            "for lasting a day": day_long & suspect,
            "as markers, to be given as --missing": looks_like_marker(cost) & suspect,
            f"as over {_RATIO} times the usual for the distance": cost > _RATIO * usual_cost,
            f"as under 1/{_RATIO} of the usual for the distance": cost < least / _RATIO,
        }
        for reason, bad in rules.items():
            screening.set_aside(kept, bad, reason, total)

    alike = {"time": journeys.time, "cost": cost, "from": journeys.sources, "to": journeys.targets}
    repeated = pd.DataFrame(alike | {"distance": distance}).duplicated().to_numpy()
    screening.set_aside(
        kept,
        repeated,
        "as duplicates",
        lambda row: f"{where(row)} repeats an earlier journey",
        fault=False,
    )
    return kept


def _usual_costs(cost: Floats, distance: Floats, usual: Mask) -> tuple[Floats, Floats]:
    """What each distance costs at the median pace: as a typical total, and as a least one.

    Ends that lie close together may be those of a round trip, so for the first, a distance counts
    as no less than the median. With no distances, every journey is compared with the median.
    """
    if not (measured := usual & (distance > 0)).any():
        return np.full(len(cost), np.median(cost[usual])), np.zeros(len(cost))
    pace = np.median(cost[measured] / distance[measured])
    return pace * np.fmax(distance, np.median(distance[measured])), pace * distance


def _distances(journeys: Journeys, network: Network) -> Floats:
    """Each journey's length, in any unit: along its path, or as the crow flies; NaN if unknown."""
    if journeys.paths is not None and "length" in network.features:
        return journeys.paths.sum(np.asarray(network.features["length"], dtype=float))
    if (places := network.coordinates) is None:
        return np.full(len(journeys), np.nan)
    places = on_sphere(places) if network.geographic else places
    if journeys.paths is not None:
        return journeys.paths.sum(
            np.linalg.norm(places[network.tail] - places[network.head], axis=1)
        )
    return np.asarray(np.linalg.norm(places[journeys.sources] - places[journeys.targets], axis=1))
