"""The options of ``read_observations`` and ``read_journeys``."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

from cia_graph.errors import InputError
from cia_graph.io.evidence.columns import RECORD_ROLES
from cia_graph.network.network import Network


class RecordOptions(TypedDict, total=False):
    """How to read a table of readings or journeys. None is needed for a plain file.

    Attributes:
        target: The column of the cost or the speed.
        unit: That column's unit, such as ``"min"`` or ``"km/h"``, if its header does not say.
        missing: Values that stand for no measurement, such as ``[-1, 9999]``.
        columns: Columns whose names are not recognised, by role, as ``{"time": "seen"}``.
        timezone: The zone of the local clock, such as ``"Europe/Lisbon"``. Unix times, and times
            with a zone of their own, are converted to it.
        day_first: Whether 03/04/2024 is in April, where no other date settles that.
        max_set_aside: The share of rows that may be set aside as unusable; by default 0.2.
        encoding: A text file's encoding.
        decimal: The decimal mark, where it is in doubt.
        sheet: The sheet of a workbook.
    """

    target: str | None
    unit: str | None
    missing: Sequence[str | float]
    columns: Mapping[str, str] | None
    timezone: str | None
    day_first: bool | None
    max_set_aside: float | None
    encoding: str | None
    decimal: str | None
    sheet: str | None


def check_arguments(network: object, options: RecordOptions) -> None:
    """Refuse what is no network, and a keyword or a role that does not exist."""
    if not isinstance(network, Network):
        raise InputError(f"the second argument must be a Network, not {type(network).__name__}")
    if unknown := options.keys() - RecordOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if unknown := (options.get("columns") or {}).keys() - set(RECORD_ROLES):
        roles = ", ".join(RECORD_ROLES)
        raise InputError(f"no column role {min(unknown)!r}; the roles are {roles}")
    if not 0 <= (share := options.get("max_set_aside") or 0) <= 1:
        raise InputError(f"max_set_aside is a share from 0 to 1, not {share}")
