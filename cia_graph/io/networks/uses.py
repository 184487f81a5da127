"""Which edges a car, or whoever else the user asks about, may take."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from cia_graph.arrays import Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.network import NetworkOptions

# Each use's other names. Single letters are AequilibraE's modes.
_NAMES = {
    "car": "auto automobile cars autos passenger drive driving motorcar sov da c",
    "truck": "trucks hgv lorry freight",
    "bus": "buses psv transit pt t",
    "bike": "bikes bicycle bicycles cycle cycling b",
    "walk": "walking foot pedestrian pedestrians ped w",
    "all": "any",
}
_USE_OF = {name: use for use, names in _NAMES.items() for name in (use, *names.split())}
_MOTOR = {"car", "truck", "bus"}
# Words that let in more than the one use that they name.
_GROUPS = dict.fromkeys(("auto", "motor", "motor_vehicle", "vehicle", "vehicles"), _MOTOR)
_OTHER_USES = re.compile(r"hov.*|tram|rail.*|taxi|ferry|emergency|none")


def chosen_use(options: NetworkOptions, also: Collection[str] = ()) -> str:
    """The use that the options ask for: car, truck, bus, bike, walk, all, or one of ``also``."""
    name = str(options.get("use") or "car").strip().casefold()
    if name not in _USE_OF and name not in also:
        raise InputError(f"no use {name!r}; the uses are {', '.join(_NAMES)}")
    return _USE_OF.get(name, name)


def listed_uses(text: str) -> list[str]:
    """The names in a list of uses.

    >>> listed_uses("Auto; bike"), listed_uses("cwb")
    (['auto', 'bike'], ['c', 'w', 'b'])
    """
    if re.fullmatch("[cwbt]+", text):
        return list(text)
    is_gap = text.casefold() in cells.MISSING - {"none"}
    return [] if is_gap else re.findall(r"[^\W\d][\w+]*", text.casefold())


def open_to_use(
    table: Table,
    column: str,
    options: NetworkOptions,
    groups: Mapping[str, Collection[str]] | None = None,
) -> Mask | None:
    """Whether each row's list of uses has the chosen one; a blank has all. None if it is no list.

    ``groups`` holds the file's own names for sets of uses.
    """
    codes, texts = cells.coded(table.frame[column])
    lists = [_expanded(listed_uses(text), groups or {}) for text in texts]
    names = set().union(*lists)
    use = chosen_use(options, also=names)
    if use == "all":
        return np.ones(len(table), dtype=bool)
    known = {name for name in names if name in {*_USE_OF, *_GROUPS, use, *(groups or ())}}
    unknown = {name for name in names - known if not _OTHER_USES.fullmatch(name)}
    in_doubt = np.array([bool(found) and found <= unknown for found in lists])[codes]
    if in_doubt.any():
        row = int(in_doubt.argmax())
        closed = f"rows taken as closed to {use}: {in_doubt.sum():,}"
        result = closed if names - unknown else "the column is not obeyed"
        warn(
            f"{table.where(row)}: {column} is {shorten(texts[codes[row]])}, which is no known use;"
            f" {result}. Choose a use with --use"
        )
    if names == unknown:
        return None
    admitted = [
        {use for name in found for use in _GROUPS.get(name, [_USE_OF.get(name, name)])}
        for found in lists
    ]
    return np.array([not found or use in found or "all" in found for found in admitted])[codes]


def _expanded(names: list[str], groups: Mapping[str, Collection[str]]) -> set[str]:
    """The names, with each group's members beside it. A group may hold groups."""
    found, waiting = set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += groups.get(name, ())
    return found
