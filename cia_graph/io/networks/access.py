"""Which edges a car, or whoever else the user asks about, may take.

Maps say so by a list of uses, by OpenStreetMap's tags, or by a column of yes and no. The rules for
each are the tables below, and every rule gives an edge one of three levels. The lowest counts.
"""

import re
from collections.abc import Collection, Mapping
from itertools import islice, product

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.networks.edges import Edges
from cia_graph.io.networks.osm_values import SIZE_TAGS, too_tight_for_a_car
from cia_graph.io.networks.source import Source, listed
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import all_words, letters, matching
from cia_graph.io.tables.table import Table, shorten
from cia_graph.network.network import NetworkOptions

# DESTINATION is open only to trips that start or end there.
CLOSED, DESTINATION, OPEN = 0, 1, 2

# Each use's other names. Single letters are AequilibraE's modes.
_NAMES = {
    "car": "auto automobile automobiles cars autos passenger drive driving motorcar sov da c pkw",
    "truck": "trucks hgv lorry freight lkw",
    "bus": "buses psv transit pt t",
    "bike": "bikes bicycle bicycles cycle cycling b",
    "walk": "walking foot pedestrian pedestrians pedest ped w",
    "all": "any",
}
_USE_OF = {name: use for use, names in _NAMES.items() for name in (use, *names.split())}
MOTOR = {"car", "truck", "bus"}
# Words that let in more than the one use that they name.
_GROUPS = dict.fromkeys(("auto", "motor", "motor_vehicle", "vehicle", "vehicles"), MOTOR)
_OTHER_USES = re.compile(r"hov.*|tram|rail.*|taxi|ferry|emergency|none")

# The names by which OpenStreetMap's tags know each use, from the most particular.
VEHICLES = {
    "car": ("motorcar", "motor_vehicle", "vehicle"),
    "truck": ("hgv", "motor_vehicle", "vehicle"),
    "bus": ("bus", "psv", "motor_vehicle", "vehicle"),
    "bike": ("bicycle", "vehicle"),
    "walk": ("foot",),
    "all": (),
}
_LEVELS = {
    value: level
    for level, values in {
        OPEN: "yes y true 1 designated permissive official public hov",
        DESTINATION: "destination customers residents local delivery unknown",
        CLOSED: "no n false 0 private restricted permit agricultural forestry emergency military"
        " psv emergency_vehicle bus taxi share_taxi minibus foot hgv use_sidepath",
    }.items()
    for value in values.split()
}
# Who may take a way with each tag, unless its access tags say otherwise. Any other is open to all.
_OPEN_TO = {
    (key, value): set(uses.split())
    for key, values, uses in [
        ("highway", "motorway motorway_link", "car truck bus"),
        ("highway", "footway footpath sidewalk crosswalk pedestrian steps corridor", "walk"),
        ("highway", "elevator platform", "walk"),
        ("highway", "cycleway path track bridleway", "bike walk"),
        ("highway", "busway bus_guideway", "bus"),
        ("highway", "construction proposed planned abandoned razed disused raceway", ""),
        ("highway", "ladder via_ferrata escape emergency_bay bus_stop rest_area services", ""),
        ("motorroad", "yes", "car truck bus"),
        ("hov", "designated", "bus"),
        ("service", "emergency_access", "bike walk"),
        ("impassable", "yes", ""),
        ("oneway", "reversible", "walk"),  # Which way it runs depends on the hour.
        ("status", "impassable closed construction under_construction planned proposed", ""),
        ("smoothness", "impassable", "walk"),
        ("subtype", "rail water", ""),  # Overture's
    ]
    for value in values.split()
}
_KIND_TAGS = tuple(dict.fromkeys(key for key, _ in _OPEN_TO))
_ROADS = {
    "unclassified",
    "residential",
    "living_street",
    "service",
    "road",
    "winter_road",
    "ice_road",
}
_ROADS |= {
    f"{kind}{link}"
    for kind in ("motorway", "trunk", "primary", "secondary", "tertiary")
    for link in ("", "_link")
}
_KNOWN_HIGHWAYS = _ROADS | {value for key, value in _OPEN_TO if key == "highway"}
_BLOCKING_TAGS = ("construction", "proposed", "railway", "hov:lanes", *SIZE_TAGS)
# Every tag that bears on who may take a way.
ACCESS_TAGS = {"access", "route", *_KIND_TAGS, *_BLOCKING_TAGS}.union(*VEHICLES.values())
_HIGHWAY_COLUMNS = ("highway", "fclass", "facility_type", "road_type", "link_type", "class")
# Outside OpenStreetMap's tables, a column with one of these names could mean anything.
_VAGUE_TAGS = {"bus", "vehicle", "bicycle", "foot", "hov"}
_MOST_PARTS = 1000

# Columns of yes and no: their names, whom they speak for, and the levels that yes and no give.
# Those for one use, such as HERE's AR_AUTO, are known by the words below and need no row here.
_FLAGS = [
    ("closed is_closed road_closed blocked is_blocked", set(_NAMES), CLOSED, OPEN),
    ("routable is_open enabled", set(_NAMES), OPEN, CLOSED),
    ("destination_only", set(_NAMES) - {"all"}, DESTINATION, OPEN),
    ("ar_pedest", {"walk", "bike"}, OPEN, CLOSED),  # HERE has no flag for bicycles.
    ("drivable driveable", MOTOR, OPEN, CLOSED),
    ("ar_traff through_traffic thru_traffic pub_access public_access", MOTOR, OPEN, DESTINATION),
    ("private is_private no_through_traffic", MOTOR, DESTINATION, OPEN),
]
_ALLOWING = {"ar", "allow", "allows", "allowed", "access", "accessible", "permitted", "open"}
_BARRING = {"no", "closed", "ban", "banned", "prohibited", "forbidden", "restricted"}
_FILLING = {"is", "to", "for", "flag", "yn"}
# A column that has one of these words in its name, and is not obeyed, draws a warning.
_LIMITING = (_ALLOWING | _BARRING) - {"no", "open", "ar"}
_LIMITING |= {"restriction", "restrictions", "closure", "closures", "conditional", "disallow"}
_LIMITING |= {"private", "permit", "barrier", "gate", "gates", "gated", "locked", "blocked"}
SIZE_LIMITS = {"maxweight", "maxheight", "maxwidth", "maxlength", "maxaxleload"}


def edge_access(
    source: Source, edges: Edges, named: Mapping[str, str], options: NetworkOptions
) -> tuple[Ints, list[str]]:
    """Each edge's level for the chosen use, and the columns that were read for it."""
    table, levels = edges.table, np.full(len(edges.row), OPEN)
    usable = usable_column(table, named)
    if usable:
        levels[table.flags(usable) == 0] = CLOSED
    # A column of usable edges was made for some use, which holds unless one is asked for.
    decided, read = bool(usable and not options.get("use")), list[str]()
    if source.access is not None:
        levels = np.minimum(levels, source.access[edges.row])
        decided, read = source.directions == "listed", [*filter(None, [table.role("uses", named)])]
    elif not decided:
        general, read = general_access(table, named, options)
        levels = np.minimum(levels, general)

    use = chosen_use(options, also=[asked_use(options)])
    ignored = {usable, *read, *map(table.find, listed(options, "exclude"))}
    for column, (uses, if_yes, if_no) in _flag_columns(table.without(ignored)).items():
        flags, unreadable = cells.truths(table.frame[column])
        if not unreadable.any() and (uses > MOTOR or not decided):
            read.append(column)
            if use in uses:
                levels = np.minimum(
                    levels, np.select([flags == 1, flags == 0], [if_yes, if_no], OPEN)
                )
    if not levels.any():
        warn(f"{table.name}: no edge is open to the use {use!r}; choose another with --use")
    return levels, [*filter(None, [usable]), *read]


def described_use(
    source: Source, table: Table, named: Mapping[str, str], options: NetworkOptions
) -> str | None:
    """Whose roads ``edge_access`` gives. None if a column of usable edges does not say whose."""
    if not options.get("use") and (source.use or usable_column(table, named)):
        return source.use
    return chosen_use(options, also=[asked_use(options)])


def general_access(
    table: Table, named: Mapping[str, str], options: NetworkOptions
) -> tuple[Ints, list[str]]:
    """Each row's level by its list of uses, or else by its tags; and the columns that say so."""
    if (column := table.role("uses", named)) is None:
        return _by_tag_columns(table, chosen_use(options))
    admitted = open_to_use(table, column, options)
    if letters(column).endswith("sysset") and asked_use(options) != "all":
        # VISUM closes a direction by leaving its transport systems blank.
        admitted = ~table.blank(column) & (True if admitted is None else admitted)
    return np.full(len(table), OPEN) if admitted is None else OPEN * admitted, [column]


def usable_column(table: Table, named: Mapping[str, str]) -> str | None:
    """The column of truth values that says whether routes may take each row, if there is one."""
    column = table.role("usable", named)
    if column and "usable" not in named and cells.truths(table.frame[column])[1].any():
        return None
    return column


def may_limit(table: Table, column: str, options: NetworkOptions) -> bool:
    """Whether a column looks as if it limits where the chosen use may go."""
    use = _USE_OF.get(asked_use(options), "all")
    parts = set(all_words(column))
    spoken_for = set().union(*map(_uses_named, parts))
    if use == "all" or (spoken_for and use not in spoken_for) or parts & {"controlled", "ctrl"}:
        return False
    of_size = parts & SIZE_LIMITS or (parts & {"weight", "height"} and parts & {"limit", "max"})
    is_bare = bool(spoken_for) and (len(parts) == 1 or "ar" in parts)
    is_flag = is_bare and not cells.truths(table.frame[column])[1].any()
    return bool(parts & _LIMITING or is_flag or (of_size and use in ("truck", "bus")))


def chosen_use(options: NetworkOptions, also: Collection[str] = ()) -> str:
    """The use that the options ask for: car, truck, bus, bike, walk, all, or one of ``also``."""
    name = asked_use(options)
    if name not in _USE_OF and name not in also:
        raise InputError(f"no use {name!r}; the uses are {', '.join(_NAMES)}")
    return _USE_OF.get(name, name)


def asked_use(options: NetworkOptions) -> str:
    """The use as it was asked for, which may be a name that only the file knows."""
    return str(options.get("use") or "car").strip().casefold()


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


def way_access(tags: Mapping[str, str], use: str) -> int:
    """The level of a way with these of OpenStreetMap's tags.

    >>> way_access({"highway": "footway"}, "bike") == CLOSED
    True
    >>> way_access({"highway": "residential", "access": "destination"}, "car") == DESTINATION
    True
    """
    kinds = (_OPEN_TO.get((key, tags[key]), (use,)) for key in _KIND_TAGS if key in tags)
    by_kind = OPEN if use == "all" or all(use in uses for uses in kinds) else CLOSED
    level, by_name = stated_access(tags, use)
    if use in MOTOR:
        if _is_blocked(tags, use):
            return CLOSED
        kind = tags.get("highway")
        # A track, or a way of no known kind, takes motor traffic only if its tags say so.
        if kind == "track" or (kind and kind not in _KNOWN_HIGHWAYS):
            return level if level == OPEN or (by_name and level) else CLOSED
    # A footway that is open to the public is still not open to cars.
    return by_kind if level is None else level if by_name else min(level, by_kind)


def _is_blocked(tags: Mapping[str, str], use: str) -> bool:
    """Whether roadworks, a limit of size or lanes for others keep motor traffic out."""
    is_unbuilt = tags.get("construction", "no") not in ("no", "widening", "minor")
    is_unbuilt |= tags.get("proposed", "no") != "no" or tags.get("railway") == "construction"
    all_hov = set(tags.get("hov:lanes", "").split("|")) == {"designated"}
    return is_unbuilt or too_tight_for_a_car(tags) or (all_hov and use != "bus")


def stated_access(tags: Mapping[str, str], use: str) -> tuple[int | None, bool]:
    """The level that access tags give, if any; and whether they speak of this use by name."""
    names = VEHICLES[use]
    for key in (*names, "access") if names else ():
        values = [value.strip() for value in tags.get(key, "").split(";")]
        if {use, *names}.intersection(values):
            return OPEN, True
        if levels := [_LEVELS[value] for value in values if value in _LEVELS]:
            # A street for residents' traffic is still a way through on foot or by bicycle.
            passable = max(levels) == DESTINATION and use not in MOTOR and key != names[0]
            return OPEN if passable else max(levels), key != "access"
    return None, False


def is_crossing(tags: Mapping[str, str], use: str) -> bool:
    """Whether a way is a ferry or a shuttle train that is known to take this use.

    Most ferries with no access tags take only passengers, so they are left out.
    """
    if tags.get("route") not in ("ferry", "shuttle_train"):
        return False
    level = stated_access(tags, "car" if use == "all" else use)[0]
    carries_a_road = tags["route"] == "shuttle_train" or tags.get("ferry") in _ROADS
    return carries_a_road if level is None else level > CLOSED


def _by_tag_columns(table: Table, use: str) -> tuple[Ints, list[str]]:
    keys = {*VEHICLES[use], "access", *_KIND_TAGS}
    is_osm = table.first_of(["highway", "osmid", "osm_id"]) is not None
    keys = keys | {*_BLOCKING_TAGS, "route"} if is_osm else keys - _VAGUE_TAGS
    columns = {key: table.first_of([key]) for key in sorted(keys)}
    columns["highway"] = table.first_of(_HIGHWAY_COLUMNS)
    coded = {key: cells.coded(table.frame[name]) for key, name in columns.items() if name}
    kind = np.zeros(len(table), dtype=np.int64)
    for codes, texts in coded.values():
        kind = pd.factorize(kind * len(texts) + codes)[0]
    # Only in a column of OpenStreetMap's kinds of road is an unknown one no road. GDAL's layer of
    # lines has rivers and railways too, with none.
    named = coded.get("highway", (kind, []))
    is_known = np.array([min(cells.items(text)) in _KNOWN_HIGHWAYS for text in named[1]], bool)
    is_tagged = table.find("highway") is not None and 2 * is_known[named[0]].sum() >= len(table)
    is_mixed = is_osm and table.first_of(["waterway", "aerialway"]) is not None

    def level_of(values: tuple[str, ...]) -> int:
        tags = {
            key: value
            for key, value in zip(coded, values, strict=True)
            if value not in cells.MISSING
        }
        if is_mixed and "highway" not in tags and use != "all":
            return OPEN if is_crossing(tags, use) else CLOSED
        if not (is_tagged or is_mixed) and tags.get("highway") not in _KNOWN_HIGHWAYS:
            tags.pop("highway", None)
        return way_access(tags, use)

    levels = []
    for row in np.flatnonzero(~pd.Index(kind).duplicated()):
        # Streets that were merged have lists, and are open only if every part is.
        lists = [cells.items(texts[codes[row]].casefold()) for codes, texts in coded.values()]
        parts = islice(product(*lists), _MOST_PARTS)
        levels.append(min(map(level_of, parts)))

    def is_read(key: str) -> bool:
        values = {text.casefold() for text in coded[key][1]}
        if key in _KIND_TAGS:
            return any((key, value) in _OPEN_TO for value in values)
        if key in (*_BLOCKING_TAGS, "route"):  # They are obeyed only as far as a car goes.
            return use == "car"
        return is_osm or values <= {*_LEVELS, *cells.MISSING}

    return np.array(levels, dtype=np.int64)[kind], [
        str(columns[key]) for key in coded if is_read(key)
    ]


def _flag_columns(table: Table) -> dict[str, tuple[set[str], int, int]]:
    """Whom each column named like a flag speaks for, and the levels that its yes and no give."""
    found = {}
    for column in table.headers:
        parts = set(all_words(column)) - _FILLING
        who = "_".join(word for word in all_words(column) if word in parts - _ALLOWING - _BARRING)
        if uses := _uses_named(who):
            found[column] = (uses, CLOSED, OPEN) if parts & _BARRING else (uses, OPEN, CLOSED)
    # A bare "bus" may mark bus lanes. Beside a flag for cars, it is one of a set.
    if not any("car" in uses for uses, *_ in found.values()):
        found = {column: flag for column, flag in found.items() if len(all_words(column)) > 1}
    for names, uses, if_yes, if_no in _FLAGS:
        for name in names.split():
            found |= dict.fromkeys(matching(table.headers, name), (uses, if_yes, if_no))
    return found


def _uses_named(word: str) -> set[str]:
    """The uses that a word in a header names. There, "auto" is cars, and "motor" motorcycles."""
    if len(word) > 2 and _USE_OF.get(word, "all") != "all":
        return {_USE_OF[word]}
    return set() if word == "motor" else _GROUPS.get(word, set())
