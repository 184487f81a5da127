"""Costs, times and models as people read them."""

import math
from collections.abc import Mapping
from typing import Any

from cia_graph.network.units import SECONDS

_UNIT_NAMES = {"s": "seconds", "min": "minutes", "h": "hours", "ms": "milliseconds"}


def duration(value: float, unit: str) -> str:
    """A time in hours, minutes and seconds.

    >>> [duration(seconds, "s") for seconds in (8.26, 59.7, 815, 3599.6, 7500, math.inf)]
    ['8.3 s', '1 min 00 s', '13 min 35 s', '1 h 00 min', '2 h 05 min', 'inf']
    """
    seconds = value * SECONDS[unit]
    if not abs(seconds) < 1e9:
        return "" if math.isnan(value) else f"{value:.4g}" + f" {unit}" * math.isfinite(value)
    if seconds < 0:
        return f"-{duration(-value, unit)}"
    if round(seconds) < 60:
        return f"{seconds:.2g} s"
    if round(seconds) < 3600:
        return "{} min {:02} s".format(*divmod(round(seconds), 60))
    return "{} h {:02} min".format(*divmod(round(seconds / 60), 60))


def label_and_unit(label: str, unit: str | None) -> str:
    """What the costs are, for a sentence.

    >>> print(label_and_unit("travel_time", "s"))
    "travel_time", in seconds
    """
    return f'"{label}", in {_UNIT_NAMES.get(unit, unit) if unit else "a unit that is not known"}'


def fitted_on(summary: Mapping[str, Any]) -> str:
    """The evidence in a planner's summary, for a sentence."""
    if summary["evidence"] == "labels":
        return f"{summary['measured']:,} labelled edges"
    return "{records:,} {evidence} on {measured:,} edges, from {first:.10} to {last:.10}".format(
        **summary
    )
