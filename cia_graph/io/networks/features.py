"""Which columns of an edge table a model may learn from."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from statistics import fmean

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats
from cia_graph.io.networks.osm_values import implied_limit
from cia_graph.io.networks.source import listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import FEATURE_NAMES, ROLE_NAMES, matching, unit_in, words
from cia_graph.io.tables.table import Table
from cia_graph.network.ids import spelling
from cia_graph.network.network import NetworkOptions
from cia_graph.network.units import METRES, unit_named

_ID_WORDS = {"id", "ids", "osmid", "fid", "gid", "objectid", "uuid", "guid", "key", "unnamed"}
_ID_NAMES = ("index", "link", "edge", "row", "no", "parent_link_id", "linkid", "edgeid", "wayid")
_TEXT_WORDS = {"name", "ref", "note", "notes", "comment", "comments", "description"}
_TEXT_WORDS |= {"remark", "remarks"}
_GEOMETRY_WORDS = {"geometry", "geom", "wkt", "wkb"}
_OUTCOME_WORDS = {"cost", "time", "traveltime", "tt", "duration", "delay", "label", "congestion"}
_OUTCOME_WORDS |= {"volume", "vol", "flow", "aadt", "voc", "vc", "queue", "density", "occupancy"}
_OUTCOME_WORDS |= {"observed", "obs", "measured", "actual", "congested", "predicted"}
_OUTCOME_NAMES = ["count", "counts", "traffic_count", "vehicle_count", "avg_speed", "mean_speed"]
_OUTCOME_NAMES += ["average_speed", "median_speed", "speed_mean", "speed_avg"]
_OUTCOME_NAMES += ["known", "estimate", "scale", "lower", "upper"]  # As this package exports them.
_LENGTH_WORDS = {"length", "len", "distance", "dist"}
_CODE_WORDS = {"type", "class", "category", "code"}
_MOST_CATEGORIES = 200
_ENOUGH_ROWS = 20


def choose_features(
    table: Table,
    label: Floats,
    taken: Collection[str],
    stated: Mapping[str, str],
    options: NetworkOptions,
) -> tuple[pd.DataFrame, dict[str, str], dict[str, str]]:
    """The features; the columns set aside, each with the reason; and what the others became.

    ``taken`` holds the columns that already have a use, such as the ends and the label, and
    ``stated`` those that the format sets aside.
    """
    excluded = {table.require(name) for name in listed(options, "exclude")}
    included = {table.require(name) for name in listed(options, "include")}
    coded = {table.require(name) for name in listed(options, "categorical")}
    free = [name for name in table.headers if name not in taken and name not in excluded]
    roles = _recognise(table, free, options.get("columns") or {})
    lengths = [name for name, role in roles.items() if role == "length"]
    length = as_numbers(table.frame[lengths[0]]) if lengths else None

    features, set_aside = {}, dict.fromkeys(sorted(excluded), "excluded by option")
    became = {}
    for name in free:
        role = roles.get(name)
        reason = stated.get(name) or (None if role else _reason_in_name(name))
        if reason and name not in included:
            set_aside[name] = reason
            continue
        column = table.frame[name]
        if name in coded or role == "link_type" or (not role and _CODE_WORDS & set(words(name))):
            values = as_categories(column)
        else:
            values = (
                as_limits(column)
                if role == "speed"
                else as_numbers(column)
                if role
                else as_feature(column)
            )
        reason = _reason_in_values(values, label, recognised=bool(role))
        if not reason and words(name) == ["speed"] and length is not None:
            reason = _reason_in_speed(values, length, label)
        if reason and name not in included:
            set_aside[name] = reason
        else:
            # A column must not pass for a recognised one that it lost out to.
            features[role or (f"{name} (other)" if name in FEATURE_NAMES else name)] = values
            became[name] = role or "feature"
    return pd.DataFrame(features, index=pd.RangeIndex(len(table))), set_aside, became


def feature_column(
    table: Table, role: str, among: list[str], named: Mapping[str, str]
) -> str | None:
    """The column that the user named for a feature, or the first filled one with a known name."""
    if role in named:
        return table.require(named[role])
    found = [column for name in ROLE_NAMES[role] for column in matching(among, name)]
    if role == "length":  # Such as "miles", or "segment_length_km".
        in_units = (name for name in among if unit_in(name) in METRES)
        found += [name for name in in_units if unit_named(name) or _LENGTH_WORDS & {*words(name)}]
    return next((column for column in found if cells.filled(table.frame[column]).any()), None)


def names_an_id(name: str) -> bool:
    """Whether a header is that of an id or a row number."""
    return bool(_bare_words(name) & _ID_WORDS) or any(matching([name], id_) for id_ in _ID_NAMES)


def _recognise(table: Table, free: list[str], named: Mapping[str, str]) -> dict[str, str]:
    """The standard name of each column that has one."""
    roles: dict[str, str] = {}
    for role in sorted(FEATURE_NAMES, key=lambda role: role not in named):
        if column := feature_column(table, role, [c for c in free if c not in roles], named):
            roles[column] = role
    return roles


def _bare_words(name: str) -> set[str]:
    return {word.rstrip("0123456789") or word for word in words(name)}


def _reason_in_name(name: str) -> str | None:
    parts = _bare_words(name)
    if names_an_id(name):
        return "an id"
    if parts & _GEOMETRY_WORDS:
        return "geometry"
    if parts & _TEXT_WORDS:
        return "free text"
    is_outcome = parts & _OUTCOME_WORDS or any(matching([name], known) for known in _OUTCOME_NAMES)
    if is_outcome and not parts & {"free", "freeflow", "ff"}:
        return "an outcome, by its name"
    return None


def _reason_in_values(
    values: Floats | pd.Categorical, label: Floats, *, recognised: bool
) -> str | None:
    present, unknown = ~pd.isna(values), np.isnan(label)
    if not present.any():
        return "empty"
    if unknown.any() and not (present & unknown).any():
        return "an outcome: known only where the label is"
    if recognised:
        return None
    n_distinct, enough = len(pd.unique(values[present])), present.sum() >= _ENOUGH_ROWS
    if n_distinct == 1 and present.all():
        return "the same on every edge"
    if isinstance(values, pd.Categorical):
        too_many = n_distinct > _MOST_CATEGORIES or (enough and 2 * n_distinct > present.sum())
        return "too many different values for a category" if too_many else None
    if enough and (np.diff(values) == 1).all():
        return "a row number"
    return "an outcome: a multiple of the label" if _proportional(values, label) else None


def _reason_in_speed(speed: Floats, length: Floats, label: Floats) -> str | None:
    """A bare "speed" may be the limit or a measurement; a measurement gives the label away."""
    if _proportional(speed * label, length):
        return "an outcome: length over it gives the label"
    return None


def _proportional(first: Floats, second: Floats) -> bool:
    """Whether nearly all ratios agree, to within the rounding of a printed table."""
    usable = (np.abs(first) > 0) & (np.abs(second) > 0)
    if usable.sum() < 5:
        return False
    with np.errstate(over="ignore"):
        ratios = first[usable] / second[usable]
    return bool(np.isclose(ratios, np.median(ratios), rtol=0.01, atol=0).mean() >= 0.95)


# OpenStreetMap's defaults are km/h and metres, so other units are brought to those.
_UNITS = {"": 1.0, "km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "knots": 1.852}
_UNITS |= {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048, "t": 1.0, "%": 1.0}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?) ?([a-z/%]*)")
_MOSTLY = 0.5


def quantity(text: str) -> float:
    """The number in an OpenStreetMap value, the mean of several, or NaN.

    >>> quantity("70|100"), round(quantity("['40 mph', '35 mph']")), quantity("RO:urban")
    (85.0, 60, nan)
    """
    parts = cells.items(text)
    pieces = [piece.strip().casefold() for part in parts for piece in re.split(r"[|;]", part)]
    matches = [match for piece in pieces if (match := _QUANTITY.fullmatch(piece))]
    values = [float(match[1]) * _UNITS[match[2]] for match in matches if match[2] in _UNITS]
    return fmean(values) if values else np.nan


def as_numbers(column: pd.Series) -> Floats:
    """Finite numbers, with NaN for every cell that holds none."""
    values, unreadable = cells.numbers(column)
    if unreadable.any():
        codes, distinct = cells.coded(column[unreadable])
        values[unreadable] = np.array([quantity(text) for text in distinct])[codes]
    return np.where(np.isfinite(values), values, np.nan)


@lru_cache(maxsize=1024)  # A map has few values, on many ways.
def speed_limit(text: str) -> float:
    """The km/h in a value of OpenStreetMap's ``maxspeed``, be it a number or a zone; or NaN."""
    if not np.isnan(number := quantity(text)):
        return number
    limits = [limit for limit in map(implied_limit, cells.items(text)) if limit > 0]
    return fmean(limits) if limits else np.nan


def as_limits(column: pd.Series) -> Floats:
    """Speed limits as numbers. Under ``maxspeed``, they may be given by zone."""
    values = as_numbers(column)
    if matching([str(column.name)], "maxspeed") and (gaps := np.isnan(values)).any():
        codes, texts = cells.coded(column[gaps])
        # Python writes a gap as None, and OpenStreetMap no limit as none.
        values[gaps] = np.array(
            [np.nan if text == "None" else speed_limit(text) for text in texts]
        )[codes]
    return values


def as_categories(column: pd.Series) -> pd.Categorical:
    """Categories named by text. "0.00000" is the category "0"; a list counts as its least item."""
    codes, distinct = cells.coded(column)
    names = pd.Categorical(np.array([_category(text) for text in distinct], dtype=object))
    return names.take(codes)


def as_feature(column: pd.Series) -> Floats | pd.Categorical:
    """Numbers if most of the filled cells hold one, and otherwise categories."""
    if isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(column):
        return as_categories(column)
    values = as_numbers(column)
    n_numbers = np.isfinite(values).sum()
    if n_numbers == len(column) or n_numbers > _MOSTLY * cells.filled(column).sum():
        return values
    return as_categories(column)


def _category(text: str) -> str | None:
    text = min(cells.items(text))
    if text.casefold() in cells.MISSING - {"none"}:
        return None
    if text.casefold() in ("true", "false"):
        return text.casefold()
    return spelling(float(text)) if "." in text and cells.NUMBER.fullmatch(text) else text
