"""``cia-graph info``: what was understood of a network."""

from collections.abc import Iterator, Mapping
from typing import Any

from cia_graph.cli.options import (
    Format,
    FormatOption,
    NetworkArgument,
    OutputOption,
)
from cia_graph.cli.output import print_text, printable
from cia_graph.cli.reading import Reading, reads_network


@reads_network
def info(
    network: NetworkArgument,
    reading: Reading,
    form: FormatOption = Format.TABLE,
    output: OutputOption = None,
) -> None:
    """Show what was understood of a network."""
    import pandas as pd

    from cia_graph.io.strict_json import to_json
    from cia_graph.io.tables.delimited import to_csv
    from cia_graph.network.summary import summarise

    summary = summarise(reading.read(network))
    if form is Format.JSON:
        text = to_json(summary)
    elif form is Format.CSV:
        text = to_csv(pd.DataFrame(_flatten(summary), columns=["item", "value"], dtype=object))
    else:
        sections = [_section(title, rows) for title, rows in _for_people(summary) if rows]
        text = "\n".join(sections)
    print_text(text, output)


def _flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, object]]:
    for name, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _for_people(summary: Mapping[str, Any]) -> list[tuple[str, Mapping[str, str]]]:
    label = summary["label"]
    facts = {
        "nodes": "{nodes:,}",
        "edges": "{edges:,} directed; {parallel_edges:,} parallel, {self_loops:,} self-loops",
        "labelled": f"{{labelled:,}} ({summary['labelled'] / summary['edges']:.1%})",
        "components": "{components:,}; {largest_strong_component:,} nodes can all reach each other",
        "zones": "{zones:,}; routes never pass through {not_passed_through:,} nodes",
        "coordinates": "{coordinates}, on {nodes_with_coordinates:,} nodes",
        "groups": "{groups:,} sets of edges that share a measurement",
        "trips": "{trips:,} pairs with demand",
    }
    overview = {name: text.format(**summary) for name, text in facts.items() if summary[name]}
    if summary["labelled"]:
        spread = f"{_range(label)}, median {label['median']:.6g}"
        labels = {label["name"]: f"{label['kind']}, {spread}"}
    else:
        labels = {"none": "name a column with --target, or a file with --labels"}
    features = {name: _feature(about) for name, about in summary["features"].items()}
    return [
        (summary["name"], overview),
        ("Label", labels),
        ("Features", features or {"none": "models go by topology and any coordinates"}),
        ("Set aside", summary["set_aside"]),
    ]


def _feature(about: Mapping[str, Any]) -> str:
    values = _range(about) if "min" in about else f"categories: {about['categories']:,}"
    return values + (f"; missing on {about['missing']:,}" if about["missing"] else "")


def _range(about: Mapping[str, Any]) -> str:
    return f"{about['min']:.6g} to {about['max']:.6g}"


def _section(title: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows))
    lines = [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
    return "".join(f"{printable(line)}\n" for line in lines)
