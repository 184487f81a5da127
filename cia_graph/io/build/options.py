"""What a user can say about a network's tables."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict, cast, get_args

from cia_graph.errors import InputError
from cia_graph.io.tables.columns import ROLES
from cia_graph.network.network import LabelKind
from cia_graph.network.units import METRES, unit_named

BOTH_DIRECTIONS = "both-directions"

Missing = Sequence[str | float] | str | float | None


class NetworkOptions(TypedDict, total=False):
    """The keywords that every way of making a network takes.

    Attributes:
        target: The label's column. ``log-NAME`` takes the logarithm of a column, and drops the
            edges where it is zero. By default, a column with a name like ``cost``.
        kind: What the label is, where its name misleads.
        columns: Columns whose names are not recognised, by role, as ``{"from": "A", "to": "B"}``.
        period: The time period to use, where the labels have several.
        group: A column shared by edges that share one measurement, or ``"both-directions"``.
        undirected: Whether every row runs both ways.
        exclude: Columns that must not be features.
        include: Columns that are features, although they look like ids or outcomes.
        categorical: Columns whose numbers are codes.
        geographic: Whether the coordinates are longitude and latitude. Inferred by default.
        unit: The label's unit, where its header gives none. Speeds are turned into seconds.
        length_unit: The unit of lengths, where their header gives none.
        missing: Values of the label that mean "unknown", such as -1 or 9999.
        use: Whose roads routes may take: ``"car"`` (the default), ``"truck"``, ``"bus"``,
            ``"bike"``, ``"walk"`` or ``"all"``.
    """

    target: str | None
    kind: LabelKind | None
    columns: Mapping[str, str] | None
    period: str | None
    group: str | None
    undirected: bool
    exclude: Sequence[str]
    include: Sequence[str]
    categorical: Sequence[str]
    geographic: bool | None
    unit: str | None
    length_unit: str | None
    missing: Missing
    use: str | None


def check_options(options: NetworkOptions) -> None:
    """Refuse a keyword, a role, a kind or a unit of length that does not exist."""
    if unknown := options.keys() - NetworkOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if unknown := (options.get("columns") or {}).keys() - set(ROLES):
        raise InputError(f"no column role {min(unknown)!r}; the roles are {', '.join(ROLES)}")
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
