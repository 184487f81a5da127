"""A column of plain numbers as costs. Speeds are refused."""

from dataclasses import dataclass

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import Table


@dataclass(frozen=True, eq=False)
class Costs:
    values: Floats
    unit: str | None
    name: str


def is_speed(column: str, unit: str | None) -> bool:
    return "speed" in column.casefold()


def cost_column(table: Table, candidates: list[str]) -> str | None:
    return table.first_of(("cost", "travel_time", "duration"))


def parse_costs(
    table: Table, column: str, *, unit: str | None, missing: object
) -> tuple[Costs, Mask]:
    values, unreadable = cells.numbers(table.frame[column])
    return Costs(values, unit, column), unreadable


def in_seconds(costs: Costs, metres: Floats | None, place: str) -> Costs:
    raise InputError(f"{place} is a speed; give costs")
