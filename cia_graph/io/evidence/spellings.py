"""The ways of writing a date and a time, taken apart into numbers.

pandas reads one format at a time, and settles 03/04/2024 by a silent guess. Here texts are grouped
by their shape, which is the text with every digit made 0. One match then gives the place of each
field in all the texts of a shape, and the order of day and month is left for the caller to settle.
"""

import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats

# The columns are those of ``FIELDS``. A row whose year is NaN was not understood.
Fields: TypeAlias = pd.DataFrame
FIELDS = ["year", "month", "day", "seconds", "offset", "either_order"]

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>00?)(?:st|nd|rd|th|\.)?", r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"(?P<day>00?)\. ?(?P<month>00?)\. ?{_YEAR}",  # Nobody who writes dots puts the month first.
    rf"(?P<day>00?)(?P<either_order>[-/])(?P<month>00?)[-/]{_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +)?"
_CLOCK = (
    r"(?:(?:[t_:]|,? +(?:at +)?)(?P<hour>00?)"
    r"(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,]0+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+−])(?P<east>00?):?(?P<east_minutes>00)?)?"
    r"(?:\[[a-z_/]+\])?|(?P<utc_day>z))?"
)
_PATTERNS = [re.compile(_WEEKDAY + date + _CLOCK) for date in _DATES]
_LONGEST = 64
_LAST_SHORT_YEAR = 68  # As in POSIX: 68 is 2068, and 69 is 1969.

# 20240304, 2024030408 and so on: the digits after the day. As Unix times they would be far off.
_PACKED = {0: (1.9e7, 2.1e7), 2: (2.0e9, 2.1e9), 4: (1.9e11, 2.1e11), 6: (1.9e13, 2.1e13)}
_UNIX_SECONDS = (3e8, 5e9)  # 1979 to 2128


def text_fields(texts: np.ndarray) -> Fields:
    """The fields of each text. ``offset`` is in seconds east of UTC, and NaN if none is written."""
    found = np.full((len(texts), len(FIELDS)), np.nan)
    if len(texts):
        width = min(max(1, *map(len, texts)), _LONGEST)
        letters = texts.astype(f"U{width}").view(np.uint32).reshape(len(texts), width)
        is_digit = (letters >= ord("0")) & (letters <= ord("9"))
        shapes = np.where(is_digit, np.uint32(ord("0")), letters).view(f"U{width}").ravel()
        for shape, rows in pd.Series(shapes).groupby(shapes, sort=False).indices.items():
            plain = re.sub(r"\s", " ", shape.lower())
            if match := next(filter(None, (form.fullmatch(plain) for form in _PATTERNS)), None):
                found[rows] = _fields(match, letters[rows])
    return pd.DataFrame(found, columns=FIELDS)


def number_fields(numbers: Floats) -> Fields:
    """The fields of Unix times, in seconds down to nanoseconds, and of numbers like 20240304."""
    found = np.full((len(numbers), len(FIELDS)), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = np.floor(numbers / per_second)
        rows = (seconds >= _UNIX_SECONDS[0]) & (seconds < _UNIX_SECONDS[1])
        found[rows] = 1970, 1, 1, 0, 0, 0
        found[rows, FIELDS.index("seconds")] = seconds[rows]
    for n_digits, (least, most) in _PACKED.items():
        rows = (numbers >= least) & (numbers < most) & (numbers == np.floor(numbers))
        texts = [f"{number:.0f}" for number in numbers[rows]]
        parted = [f"{text[:8]}t{text[8:]}" if n_digits else text for text in texts]
        found[rows] = text_fields(np.array(parted, dtype=object))
    return pd.DataFrame(found, columns=FIELDS)


def _fields(match: re.Match[str], letters: np.ndarray) -> Floats:
    written = match.groupdict()

    def number(field: str) -> Floats:
        start, end = match.span(field)
        digits = letters[:, start:end].astype(float) - ord("0")
        return np.asarray(digits @ 10.0 ** np.arange(end - start)[::-1])

    year, hour, minute, second = map(number, ("year", "hour", "minute", "second"))
    if len(written["year"]) == 2:
        year += np.where(year <= _LAST_SHORT_YEAR, 2000, 1900)
    month = _MONTHS.index(written["name"]) + 1 if "name" in written else number("month")
    if written["half"]:
        hour = np.where(hour <= 12, hour % 12 + 12 * (written["half"] == "p"), np.nan)
    seconds = 3600 * hour + 60 * minute + second
    year[~((seconds <= 24 * 3600) & (minute < 60) & (second <= 60))] = np.nan

    offset = 3600 * number("east") + 60 * number("east_minutes")
    year[offset > 14 * 3600] = np.nan
    if written["sign"] != "+":
        offset *= -1 if written["sign"] or written["utc"] or written["utc_day"] else np.nan
    columns = year, month, number("day"), seconds, offset, "either_order" in written
    return np.column_stack(np.broadcast_arrays(*columns))
