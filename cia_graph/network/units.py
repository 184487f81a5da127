"""Units of length, time and speed: their sizes, and the ways that people spell them."""

import re

METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048, "yd": 0.9144}
SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0, "ms": 0.001}
METRES_PER_SECOND = {"mph": 1609.344 / 3600, "knots": 1852 / 3600} | {
    f"{length}/{time}": METRES[length] / SECONDS[time]
    for length in METRES
    for time in ("s", "min", "h")
}

_SPELLINGS = {
    "m": "meter meters metre metres",
    "km": "kms kilometer kilometers kilometre kilometres",
    "mi": "mile miles",
    "ft": "foot feet",
    "yd": "yard yards",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "ms": "msec millis millisecond milliseconds",
    "km/h": "kph kmh kmph kmhr",
    "mph": "mi/h",
    "m/s": "mps",
    "ft/s": "fps",
    "knots": "knot kn kt kts",
}
_UNIT_OF = {unit: unit for unit in (*METRES, *SECONDS, *METRES_PER_SECOND)}
_UNIT_OF |= {name: unit for unit, names in _SPELLINGS.items() for name in names.split()}


def unit_named(text: str) -> str | None:
    """The unit that a text spells, if it is one of those above.

    >>> [unit_named(text) for text in ("Metres", "KPH", "miles per hour", "km/hr", "euros")]
    ['m', 'km/h', 'mph', 'km/h', None]
    """
    parts = [part for part in re.split(r"[\s_./]+", text.casefold()) if part not in ("", "per")]
    return _UNIT_OF.get("/".join(_UNIT_OF.get(part, part) for part in parts))
