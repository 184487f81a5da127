"""``cia-graph info``: what was understood of a network, or what a saved model holds."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any

from typer import Argument

from cia_graph.cli.answers import calibrated_by, changes_in_words, fitted_on, label_and_unit
from cia_graph.cli.fitting import is_saved_model, refuse_for_model
from cia_graph.cli.inputs import Reading, Records, reads_network, reads_records, role_with_unit
from cia_graph.cli.options import Printing, prints
from cia_graph.cli.output import print_text, printable

_MOST_ALIKE = 5


@reads_records
@reads_network
@prints(has_guarantee=False)
def info(
    network: Annotated[
        str,
        Argument(
            metavar="NETWORK|MODEL",
            help="A file, a folder, a public network's name, or a saved model.",
        ),
    ],
    reading: Reading,
    records: Records,
    printing: Printing,
) -> None:
    """Show what was understood of a network and its records, or what a saved model holds."""
    import pandas as pd

    from cia_graph.io.strict_json import to_json
    from cia_graph.io.tables.delimited import to_csv
    from cia_graph.network.summary import summarise

    if is_saved_model(network):
        from cia_graph.planning.planner import RoutePlanner

        refuse_for_model(network, _without_record_options(reading) if records else reading)
        planner = RoutePlanner.load(network)
        model = planner.summary() | {"guarantee": planner.guarantee().to_dict()}
        roads, summary = planner.network, summarise(planner.network) | {"model": model}
    else:
        summary = summarise(roads := records.network(network, reading))
    for kind, read in records.of(roads, reading).items():
        summary[kind] = read.summary()
        summary["columns"][read.name] = dict(read.column_roles)
    if printing.form == "json":
        text = to_json(summary)
    elif printing.form == "csv":
        text = to_csv(pd.DataFrame(_flatten(summary), columns=["item", "value"], dtype=object))
    else:
        sections = [_section(title, rows) for title, rows in _for_people(summary) if rows]
        text = "\n".join(sections)
    print_text(text, printing.output)


def _without_record_options(reading: Reading) -> Reading:
    of_records = ("target", "unit", "missing", "column", "encoding", "decimal", "sheet")
    unset: dict[str, Any] = dict.fromkeys(of_records)
    return replace(reading, **unset)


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
        "usable": "routes may take {usable:,} of the edges; see --use",
        "destination_only": "{destination_only:,} edges are closed to through traffic",
        "banned_turns": "{banned_turns:,}",
        "labelled": f"{{labelled:,}} ({summary['labelled'] / summary['edges']:.1%})",
        "components": "{components:,}; the most nodes that can all reach each other is "
        "{largest_strong_component:,}",
        "zones": "{zones:,}; routes never pass through {not_passed_through:,} nodes",
        "coordinates": "{coordinates}, on {nodes_with_coordinates:,} nodes",
        "crs": "{crs}",
        "length_unit": "{length_unit}",
        "groups": "{groups:,} sets of edges that share a measurement",
        "trips": "{trips:,} pairs with demand",
    }
    if summary["usable"] == summary["edges"]:
        del facts["usable"]
    shown = (name for name in facts if summary[name] or name == "usable")
    overview = {name.replace("_", " "): facts[name].format(**summary) for name in shown}
    model = summary.get("model")
    records = {kind: summary[kind] for kind in ("observations", "journeys") if kind in summary}
    if summary["labelled"]:
        spread = f"{_range(label)}, median {label['median']:.6g}"
        unit = f" in {label['unit']}" if label["unit"] else ""
        computed = f"; computed as {label['computed_from']}" if label["computed_from"] else ""
        labels = {label["name"]: f"{label['kind']}{unit}, {spread}{computed}"}
    else:
        ways = "name a column with --target or a file with --labels; or fit on timed records"
        labels = {} if model or records else {"none": ways}
    features = {name: _feature(about) for name, about in summary["features"].items()}
    return [
        ("Model", _model(model) if model else {}),
        (summary["name"], overview),
        ("Label", labels),
        ("Features", features or {"none": "models go by topology and any coordinates"}),
        ("Set aside", summary["set_aside"]),
        *((kind.capitalize(), _records(about)) for kind, about in records.items()),
        *(
            (f"Columns of {file}", _columns(_with_units(roles, summary)))
            for file, roles in summary["columns"].items()
        ),
    ]


def _model(model: Mapping[str, Any]) -> dict[str, str]:
    rows = {"fitted on": fitted_on(model), "label": label_and_unit(model["label"], model["unit"])}
    if model["evidence"] != "labels":
        rows["days"] = "{days:,}, in periods of {period_minutes:,} minutes".format(**model)
        rows["clock"] = model["timezone"] or "local, with no zone given"
    if "model" in model:
        from cia_graph.models.predict import parts_in_words

        rows["model"] = parts_in_words(model["model"]).removeprefix("The model is ")
    rows["method"] = model["method"]
    if "calibration" in model:
        rows["calibration"] = calibrated_by(model["calibration"])
    if "changes" in model:
        rows["changes"] = changes_in_words(model)
    return rows | {"guarantee": model["guarantee"]["sentence"]}


def _records(about: Mapping[str, Any]) -> dict[str, str]:
    spread = f"{_range(about)}, median {about['median']:.6g}"
    on_edges = "" if about["edges"] is None else f", on {about['edges']:,} edges"
    return {
        "kept": f"{about['count']:,}{on_edges}",
        "times": "{first} to {last}".format(**about),
        "clock": about["timezone"] or "local, with no zone given",
        "cost": f"{label_and_unit(about['label'], about['unit'])}, {spread}",
    } | {f"set aside {reason}": f"{count:,}" for reason, count in about["set_aside"].items()}


def _with_units(roles: Mapping[str, str], summary: Mapping[str, Any]) -> dict[str, str]:
    """The roles, with the unit that each column of lengths, costs or speeds was read in."""
    records = [summary[kind] for kind in ("observations", "journeys") if kind in summary]
    units = {"length": summary["length_unit"], "label": summary["label"]["unit"]}
    units["cost"] = records[0]["unit"] if len(records) == 1 else None
    return {name: role_with_unit(name, role, units.get(role)) for name, role in roles.items()}


def _columns(roles: Mapping[str, str]) -> dict[str, str]:
    """A line for each column; but one for them all, where each link has its own."""
    alike: dict[str, list[str]] = {}
    for name, role in roles.items():
        alike.setdefault(role, []).append(name)
    many = {role for role, names in alike.items() if len(names) > _MOST_ALIKE and "link" in role}
    rows = {name: role for name, role in roles.items() if role not in many}
    return rows | {f"{alike[role][0]} and {len(alike[role]) - 1:,} more": role for role in many}


def _feature(about: Mapping[str, Any]) -> str:
    values = _range(about) if "min" in about else f"categories: {about['categories']:,}"
    return values + (f"; missing on {about['missing']:,}" if about["missing"] else "")


def _range(about: Mapping[str, Any]) -> str:
    return f"{about['min']:.6g} to {about['max']:.6g}"


def _section(title: str, rows: Mapping[str, str]) -> str:
    width = max(map(len, rows))
    lines = [title, *(f"  {name:<{width}}  {text}" for name, text in rows.items())]
    return "".join(f"{printable(line)}\n" for line in lines)
