"""What a format hands on: a network's tables, and what it knows of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, cast, get_args

import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError
from cia_graph.io.tables.columns import ROLES, check_roles
from cia_graph.io.tables.table import Table
from cia_graph.network.geometry import EdgeLines
from cia_graph.network.network import LabelKind, NetworkOptions
from cia_graph.network.units import METRES, unit_named

BOTH_DIRECTIONS = "both-directions"
# For a format's ``set_aside``, where its column of tolls is no feature.
TOLL_MARKS = {"toll": "marks toll roads"}


def check_options(options: NetworkOptions) -> None:
    """Refuse a keyword, a role, a kind or a unit of length that does not exist."""
    if unknown := options.keys() - NetworkOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    check_roles(options.get("columns"), ROLES)
    if options.get("kind") not in (None, *get_args(LabelKind)):
        kinds = ", ".join(get_args(LabelKind))
        raise InputError(f"no kind of label {options['kind']!r}; the kinds are {kinds}")
    if (unit := options.get("length_unit")) is not None and unit_named(str(unit)) not in METRES:
        raise InputError(f"no unit of length {unit!r}; the units are {', '.join(METRES)}")


def with_defaults(options: NetworkOptions, defaults: NetworkOptions) -> NetworkOptions:
    """The options that the user gave, and the defaults for the rest. Lists of columns add up."""
    merged = defaults | {key: value for key, value in options.items() if value is not None}
    for key in ("include", "categorical"):
        merged[key] = listed(defaults, key) + listed(options, key)
    return cast(NetworkOptions, merged)


def listed(options: NetworkOptions, key: Literal["exclude", "include", "categorical"]) -> list[str]:
    """The column names under an option, which may be given as one name."""
    names = options.get(key) or ()
    return [names] if isinstance(names, str) else list(names)


@dataclass(frozen=True, eq=False)
class Turns:
    """Turns from one row of the edge table into another.

    Attributes:
        first: The position of the row that each turn leaves.
        second: The position of the row that it enters.
        via: The id of the node where it does so, if two-way rows leave that in doubt.
        allowed: None if these turns are banned. Otherwise, at each node that has any of them,
            those marked here are the only turns allowed.
    """

    first: Ints
    second: Ints
    via: pd.Index | None = None
    allowed: Mask | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """A network's tables, and the facts that their format states. The user's options overrule.

    Attributes:
        edges: A row for each link.
        nodes: A row for each node.
        labels: Labels that came with the network, for when neither it nor the user has any.
        trips: Demand between nodes.
        path: The file of the edges, if there is one.
        defaults: Options that the format fills in, such as the label's column and kind.
        columns: The column of ``edges`` that plays each role, where its name does not say.
        set_aside: Columns that are not features, each with the reason.
        added: Columns of ``edges`` that were worked out, and are not in the file.
        computed: Columns that were never measured, each with what it was worked out from.
        units: The unit of any column whose header gives none.
        length_unit: The same for whichever column holds lengths.
        speed_unit: The same for every column of speeds.
        directions: ``"as-given"`` if a row is one edge unless its columns say otherwise;
            ``"two-way"`` if it is two unless they do; ``"listed"`` if the rows are the edges
            already, so that a one-way column is only a feature.
        ways: For each row, whether it can run forwards, and whether backwards.
        access: For each row, whether the chosen use may take it, as a level of ``access``.
        timetabled: For each row, the seconds that it takes by a timetable, or NaN.
        use: The use that the edges were saved for, which holds unless another is asked for.
        turns: The turns that are banned, or the only ones allowed.
        zones: The ids of nodes where traffic starts or ends.
        ends_only: The ids of nodes that no route passes through.
        trips_mark_zones: Whether every end of a trip is a zone.
        geometry: A line for each row, from its first node to its last.
        crs: The coordinate reference system.
        geographic: Whether coordinates are longitude and latitude, where ``crs`` does not say.
        rewrite_labels: Turns a table of labels in the format's own terms into one by edge.
    """

    edges: Table
    nodes: Table | None = None
    labels: Table | None = None
    trips: Table | None = None
    path: Path | None = None
    defaults: NetworkOptions = field(default_factory=NetworkOptions)
    columns: Mapping[str, str] = field(default_factory=dict)
    set_aside: Mapping[str, str] = field(default_factory=dict)
    added: tuple[str, ...] = ()
    computed: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    length_unit: str | None = None
    speed_unit: str | None = None
    directions: Literal["as-given", "two-way", "listed"] = "as-given"
    ways: tuple[Mask, Mask] | None = None
    access: Ints | None = None
    timetabled: Floats | None = None
    use: str | None = None
    turns: Turns | None = None
    zones: pd.Index | None = None
    ends_only: pd.Index | None = None
    trips_mark_zones: bool = False
    geometry: EdgeLines | None = None
    crs: str | None = None
    geographic: bool | None = None
    rewrite_labels: Callable[[Table], Table] | None = None
