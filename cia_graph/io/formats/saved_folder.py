"""The folder that ``write_network`` makes, whose ``network.json`` records what CSV cannot."""

from pathlib import Path
from typing import Any, cast

import numpy as np

from cia_graph.io.build.options import NetworkOptions
from cia_graph.io.build.source import Source, Turns
from cia_graph.io.formats.format import Format, Request
from cia_graph.io.tables import cells
from cia_graph.io.tables.text import read_json
from cia_graph.network.units import METRES

SETTINGS_FILE, TURNS_FILE = "network.json", "banned_turns.csv"
VERSION = "cia_graph network 1"
_OPTION_TYPES = {"target": str, "kind": str, "unit": str, "group": str}


def read(path: Path, request: Request) -> Source:
    """The edges, with what the settings say of them."""
    saved, edges = _settings(path), request.load(path)

    def setting(key: str, kind: type) -> Any:
        return saved.get(key) if type(saved.get(key)) is kind else None

    defaults = {key: saved[key] for key, kind in _OPTION_TYPES.items() if setting(key, kind)}
    for key in ("include", "categorical"):
        defaults[key] = [name for name in setting(key, list) or () if name in edges.headers]
    turns = None
    if setting("banned_turns", bool):
        table = request.load(path.with_name(TURNS_FILE))
        rows = (cells.numbers(table.frame[table.require(n)])[0] for n in ("first_row", "next_row"))
        turns = Turns(
            *(np.nan_to_num(row, nan=-1).clip(-1, len(edges)).astype(int) for row in rows)
        )
    computed = setting("computed_from", str)
    return Source(
        edges=edges,
        defaults=cast(NetworkOptions, defaults),
        computed={defaults.get("target", ""): computed} if computed else {},
        length_unit=setting("length_unit", str) if setting("length_unit", str) in METRES else None,
        directions="listed",
        # The edges were saved for one use, which holds unless another is asked for.
        usable=None if request.options.get("use") else np.ones(len(edges), dtype=bool),
        turns=turns,
        crs=setting("crs", str),
        geographic=setting("geographic", bool),
    )


def _settings(edges: Path) -> dict[str, Any]:
    file = edges.with_name(SETTINGS_FILE)
    saved = read_json(file) if edges.name == "edges.csv" and file.is_file() else None
    return saved if isinstance(saved, dict) and saved.get("format") == VERSION else {}


FORMAT = Format(
    suffixes=(".csv",), recognises=lambda path: bool(_settings(path)), read=read, companions="named"
)
