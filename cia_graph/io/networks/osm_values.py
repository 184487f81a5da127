"""What OpenStreetMap's values stand for: speed limits by zone, sizes, and a crossing's duration."""

import re
from collections.abc import Mapping

import numpy as np

# In km/h. A zone is as in most countries, unless a country's own is listed.
_ZONES: dict[str, float] = {
    "urban": 50,
    "rural": 90,
    "trunk": 110,
    "motorway": 130,
    "living_street": 20,
}
_ZONES |= {"nsl_single": 96.56, "nsl_dual": 112.65, "nsl_restricted": 48.28, "bicycle_road": 30}
_NATIONAL_LIMITS: dict[str, dict[float, str]] = {
    "urban": {30: "be-bru", 40: "ar ph", 48.28: "gb uk", 60: "by ru za"},
    "rural": {70: "be-bru be-vlg", 80: "ca-on ch dk fr nl no ph", 100: "at de pl za", 110: "ar"},
    "trunk": {90: "es", 100: "at ch nl ro"},
    "motorway": {100: "ph", 110: "by no ru", 112.65: "gb uk", 120: "be ch", 140: "bg de pl"},
    "expressway": {120: "pl"},
    "living_street": {7: "de"},
}
# With no limit, traffic is taken to make 140 km/h, as in OSRM.
_NAMED_LIMITS: dict[str, float] = {"none": 140, "walk": 7} | {
    f"{country}:{zone}": limit
    for zone, limits in _NATIONAL_LIMITS.items()
    for limit, countries in limits.items()
    for country in countries.split()
}

# The least that lets OSRM's car through, in metres or tonnes, and the tags that say, in order.
_CAR_NEEDS = {
    ("maxheight:physical", "maxheight"): 2.0,
    ("maxwidth:physical", "maxwidth", "width", "est_width"): 1.901,
    ("maxlength",): 4.8,
    ("maxweight",): 2.0,
}
SIZE_TAGS = tuple(key for keys in _CAR_NEEDS for key in keys)
_SIZE_UNITS = {"": 1, "m": 1, "cm": 0.01, "ft": 0.3048, "t": 1, "kg": 1e-3, "st": 0.907}
_SIZE_UNITS["lbs"] = 4.536e-4


def implied_limit(text: str) -> float:
    """The km/h that a speed limit in words stands for, or NaN.

    >>> [implied_limit(text) for text in ("DE:urban", "DE:rural", "FR:zone30", "none", "signals")]
    [50.0, 100.0, 30.0, 140.0, nan]
    """
    country, _, zone = (text := text.strip().casefold()).partition(":")
    if found := re.fullmatch(r"(?:zone:?)?([0-9]{1,3})", zone):
        return float(found[1]) * (1.609344 if country in ("gb", "uk", "us") else 1)
    return float(_NAMED_LIMITS.get(text, _ZONES.get(zone, np.nan)))


def too_tight_for_a_car(tags: Mapping[str, str]) -> bool:
    """Whether a limit of size or weight keeps out even a car.

    >>> [too_tight_for_a_car({"maxheight": text}) for text in ("1.5", "6'0\\"", "7'", "default")]
    [True, True, False, False]
    """
    if tags.keys().isdisjoint(SIZE_TAGS):
        return False
    stated = ((next(filter(None, map(tags.get, keys)), ""), n) for keys, n in _CAR_NEEDS.items())
    return any(text and 0 < _size(text) < least for text, least in stated)


def crossing_seconds(text: str) -> float:
    """A ferry's ``duration``, which is in minutes, hours and minutes, or ISO 8601; or NaN.

    >>> [crossing_seconds(text) for text in ("15", "01:30", "0:01:30", "PT2M")]
    [900.0, 5400.0, 90.0, 120.0]
    """
    from cia_graph.io.networks.costs import durations

    return (
        60.0 * int(text) if re.fullmatch("[0-9]{1,5}", text) else durations([text], "h")[0].item()
    )


def _size(text: str) -> float:
    if feet := re.fullmatch(r"([0-9]{1,3}) ?' ?(?:([0-9]{1,2}) ?(?:\"|''))?", text):
        return 0.3048 * (int(feet[1]) + int(feet[2] or 0) / 12)
    found = re.fullmatch(r"([0-9]{1,9}(?:[.,][0-9]+)?) ?([a-z]*)", text)
    return (
        float(found[1].replace(",", ".")) * _SIZE_UNITS.get(found[2], np.nan) if found else np.nan
    )
