"""The options that say how to read a network."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from cia_graph.cli.options import (
    DecimalOption,
    EncodingOption,
    SheetOption,
    gathers,
    named_columns,
    optional,
    split_names,
)

if TYPE_CHECKING:
    from cia_graph.network.network import Network


@dataclass(frozen=True)
class Reading:
    """How to read a network. Each field is an option of every command that ``reads_network``."""

    target: Annotated[
        str | None,
        optional(
            "The column of labels or of records' costs; for TNTP cost, volume or log-volume.",
            "NAME",
        ),
    ] = None
    labels: Annotated[Path | None, optional("Labels, by edge id or by ends.", "FILE")] = None
    nodes: Annotated[Path | None, optional("A table of nodes.", "FILE")] = None
    column: Annotated[
        list[str] | None, optional("Name a column, as in from=A. May be repeated.", "ROLE=NAME")
    ] = None
    kind: Annotated[
        str | None, optional("What the label is: cost, volume, log-volume or signed.", "KIND")
    ] = None
    unit: Annotated[
        str | None, optional("The label's unit, such as s, min, km/h or mph.", "UNIT")
    ] = None
    length_unit: Annotated[
        str | None, optional("The unit of lengths: m, km, mi or ft.", "UNIT")
    ] = None
    missing: Annotated[
        list[str] | None,
        optional("A value that means unknown, such as -1. May be repeated.", "VALUE"),
    ] = None
    use: Annotated[
        str | None,
        optional("Whose roads to take: car (default), truck, bus, bike, walk or all.", "USE"),
    ] = None
    period: Annotated[str | None, optional("The time period of the labels.", "NAME")] = None
    group: Annotated[
        str | None,
        optional("A column shared by edges with one measurement, or both-directions.", "NAME"),
    ] = None
    undirected: Annotated[bool, Option("--undirected", help="Every row runs both ways.")] = False
    exclude: Annotated[list[str] | None, optional("Columns that are not features.", "A,B")] = None
    include: Annotated[list[str] | None, optional("Columns to use though set aside.", "A,B")] = None
    categorical: Annotated[list[str] | None, optional("Columns of codes.", "A,B")] = None
    geographic: Annotated[
        bool | None,
        optional("Whether x and y are longitude and latitude.", "", "--geographic/--projected"),
    ] = None
    encoding: EncodingOption = None
    decimal: DecimalOption = None
    sheet: SheetOption = None
    layer: Annotated[str | None, optional("The layer of a file that has several.", "NAME")] = None

    def read(self, source: str | Path) -> Network:
        """The network in a file or a folder, or with a public name."""
        from cia_graph.io.read import read_network

        options = vars(self).copy()
        options["columns"] = named_columns(options.pop("column"))
        for name in ("exclude", "include", "categorical", "missing"):
            options[name] = split_names(options[name])
        return read_network(source, **options)


reads_network = gathers("reading", Reading)
