"""Lengths of time that are written as a clock shows them, or in words."""

import re
from collections.abc import Sequence

import numpy as np

from cia_graph.arrays import Floats, Mask
from cia_graph.network.units import SECONDS, unit_named

_AMOUNT = r"\d{1,15}(?:[.,]\d+)?"
_CLOCK = re.compile(r"(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_ISO = re.compile(rf"P(?:({_AMOUNT})D)?T(?=\d)(?:({_AMOUNT})H)?(?:({_AMOUNT})M)?(?:({_AMOUNT})S)?")
_IN_WORDS = re.compile(rf"({_AMOUNT}) ?([a-z]+) ?")
_DAY = 86_400.0


def clock_unit(text: str) -> str | None:
    """The unit of the first part in a pattern such as "mm:ss" or "duration (h:mm)", if any."""
    if re.search(r"(?i)(?<![a-z])(?:h{1,2}[:_]?mm|h[a-z]*:m)", text):
        return "h"
    return "min" if re.search(r"(?i)(?<![a-z])(?:m{1,2}[:_]?ss|m[a-z]*:s)", text) else None


def durations(texts: Sequence[str], unit: str | None) -> tuple[Floats, Mask]:
    """The seconds in each text or NaN, and which texts could be minutes or hours.

    "1:30" is hours and minutes if ``unit`` is hours. It is minutes and seconds if ``unit`` is a
    smaller one, or if other texts show it, by a third part or by a fraction.

    >>> durations(["0:01:30", "1 days 00:00:01", "PT2M5S", "1h 2min", "2:05"], None)[0].tolist()
    [90.0, 86401.0, 125.0, 3720.0, 125.0]
    """
    clocks = [_CLOCK.fullmatch(text) for text in texts]
    if unit not in SECONDS and any(clock and (clock[4] or clock[5]) for clock in clocks):
        unit = "min"
    two_parts = np.array([bool(clock and not clock[4]) for clock in clocks], dtype=np.bool_)
    pairs = zip(clocks, texts, strict=True)
    seconds = [_on_a_clock(clock, unit) if clock else _spelt_out(text) for clock, text in pairs]
    return np.array(seconds, dtype=float), two_parts & (unit not in SECONDS)


def _on_a_clock(clock: re.Match[str], unit: str | None) -> float:
    days, first, second, third, fraction = map(_number, clock.groups())
    if clock[4]:
        return days * _DAY + first * 3600 + second * 60 + third + fraction
    return days * _DAY + (first * 60 + second + fraction) * (60 if unit == "h" else 1)


def _spelt_out(text: str) -> float:
    if iso := _ISO.fullmatch(text):
        return float(np.dot([*map(_number, iso.groups())], [_DAY, 3600, 60, 1]))
    parts = _IN_WORDS.findall(text.casefold())
    if not parts or _IN_WORDS.sub("", text.casefold()):
        return np.nan
    # Alone, "5 m" is metres.
    units = ("min" if name == "m" and len(parts) > 1 else unit_named(name) for _, name in parts)
    sizes = [SECONDS.get(unit or "", np.nan) for unit in units]
    return float(np.dot([_number(amount) for amount, _ in parts], sizes))


def _number(text: str | None) -> float:
    return float(text.replace(",", ".")) if text else 0.0
