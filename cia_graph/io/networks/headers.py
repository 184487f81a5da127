"""What a column's header says of its values: their unit, and whether they are speeds."""

import re
from collections.abc import Collection, Sequence

from cia_graph.io.tables.columns import all_words
from cia_graph.network.units import METRES, METRES_PER_SECOND, SECONDS, unit_named

_SPEED = re.compile(r"speeds?$|^speed(?:limit|kph|kmh|mph)$|^spd$|veloci|vitesse|geschwindigkeit")
_TIME_WORDS = {"time", "times", "traveltime", "tt", "duration", "delay", "cost"}
_COUNT_WORDS = {"count", "counts", "n", "num", "bumps", "cameras", "samples"}
_FLOW_WORDS = {"volume", "flow", "count", "veh", "vehicles"}
# In "min_time" and "peak_hour_time" there is no unit.
_NO_UNIT_INSIDE = {"min", "minute", "hour", "second", "mile", "foot"}
_LONGEST_UNIT = 3  # In words, as in "km per hour".


def names_a_speed(header: str) -> bool:
    """Whether a header is that of a speed.

    >>> [names_a_speed(name) for name in ("AvgSpeed", "mph", "time_at_free_speed")]
    [True, True, False]
    """
    parts = all_words(header)
    if (_TIME_WORDS | _COUNT_WORDS).intersection(parts):
        return False
    return any(map(_SPEED.search, parts)) or _stated(header, METRES_PER_SECOND) is not None


def unit_in(header: str, beside: Sequence[str] = ()) -> str | None:
    """The unit that a header gives. The headers ``beside`` it tell a minimum from minutes.

    >>> [unit_in(name) for name in ("Length (ft)", "speed_mph_mean", "speed_km_h", "minutes")]
    ['ft', 'mph', 'km/h', 'min']
    >>> unit_in("time_min"), unit_in("time_min", ["time_max"]), unit_in("speed_min")
    ('min', None, None)
    """
    parts = all_words(header)
    if names_a_speed(header):
        return _stated(header, METRES_PER_SECOND) or ("m/s" if parts[-1] == "ms" else None)
    if parts[-1:] == ["min"] and [*parts[:-1], "max"] in map(all_words, beside):
        return None
    is_time = _TIME_WORDS.intersection(parts) - {"cost"}
    if "per" in parts or "/" in header or (_FLOW_WORDS.intersection(parts) and not is_time):
        return None  # A rate, such as vehicles an hour.
    return _stated(header, SECONDS if is_time else SECONDS | METRES)


def _stated(header: str, units: Collection[str]) -> str | None:
    """One of these units: in brackets, as the last words, or as any word too long to be chance."""
    parts = all_words(header)
    candidates = re.findall(r"[(\[](?:in )?(.*?)[)\]]", header)
    if parts[-2:] not in (["peak", "hour"], ["rush", "hour"]):
        candidates += [" ".join(parts[-size:]) for size in range(_LONGEST_UNIT, 0, -1)]
    candidates += [part for part in parts if len(part) > 2 and part not in _NO_UNIT_INSIDE]
    candidates += [part.removeprefix("speed") for part in parts if part.startswith("speed")]
    # A word on its own that is one letter long, such as "h", could stand for anything.
    named = (unit_named(text) for text in candidates if len(header) > 1)
    return next((unit for unit in named if unit in units), None)
