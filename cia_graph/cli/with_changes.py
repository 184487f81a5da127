"""``cia-graph with-changes``: save a model in which links are closed or slowed."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cia_graph.cli.answers import changes_in_words
from cia_graph.cli.inputs import Reading, Records
from cia_graph.cli.options import gathers, optional, split_names
from cia_graph.cli.output import tell
from cia_graph.cli.questions import check_times, local_times
from cia_graph.errors import InputError

_CLOSED = "Edge ids, as in 17,18; or a file with a column edge, or source and target."
_FACTORS = "What multiplies their costs, as in 40=1.5,41=2; or such a file with a column factor."


@gathers("reading", Reading, only=("encoding", "decimal", "sheet"))
@gathers("records", Records, only=("day_first",))
def with_changes(
    model: Annotated[str, Argument(metavar="MODEL", help="A model that fit saved.")],
    output: Annotated[Path, Option("--output", "-o", metavar="MODEL", help="The file to write.")],
    reading: Reading,
    records: Records,
    closed: Annotated[list[str] | None, optional(_CLOSED, "LINKS")] = None,
    factors: Annotated[list[str] | None, optional(_FACTORS, "LINKS")] = None,
    start: Annotated[str | None, optional("When they begin. By default, already.", "TIME")] = None,
    end: Annotated[str | None, optional("When they are over. By default, never.", "TIME")] = None,
) -> None:
    """Close or slow some links, without a new fit, and save that as another model."""
    from cia_graph.planning.planner import RoutePlanner

    if not closed and not factors:
        raise InputError("name some links with --closed or --factors")
    planner, times = RoutePlanner.load(model), {"start": start, "end": end}
    for name, text in times.items():
        check_times({name: text}, timed=planner.evidence != "labels", day_first=records.day_first)
    changed = planner.with_changes(
        closed=_links(closed or [], "--closed", reading),
        factors=_links(factors or [], "--factors", reading),
        **local_times(times, planner, records.day_first),
    )
    changed.save(output)
    tell(f"Saved {output}. {changes_in_words(changed.summary())}")
    tell("Traffic diverted onto other links is not modelled.")


def _links(texts: list[str], flag: str, reading: Reading) -> Any:
    """The table in a file, or of the links that were typed."""
    import pandas as pd

    from cia_graph.io.records.link_values import table_of
    from cia_graph.io.tables.load import TABLE_SUFFIXES

    if len(texts) == 1 and (
        Path(texts[0]).expanduser().is_file() or texts[0].lower().endswith(TABLE_SUFFIXES)
    ):
        return reading.table(texts[0])
    items = split_names(texts)
    if flag == "--closed":
        return table_of(pd.DataFrame({"edge": items}, dtype=object), flag)
    if bare := [item for item in items if "=" not in item]:
        raise InputError(f"{flag}: {bare[0]!r} is not EDGE=FACTOR, as in 40=1.5")
    rows = [item.rsplit("=", 1) for item in items]
    return table_of(pd.DataFrame(rows, columns=["edge", "factor"], dtype=object), flag)
