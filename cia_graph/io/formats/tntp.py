"""A network in the TNTP format of the Transportation Networks collection."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from cia_graph.errors import InputError, warn
from cia_graph.io import limits
from cia_graph.io.formats.format import Format, Request, file_kind
from cia_graph.io.networks.source import Source
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import END_NAMES, letters, matching
from cia_graph.io.tables.decimals import plain_numbers
from cia_graph.io.tables.table import Table, shorten
from cia_graph.io.tables.text import read_start, read_text, suffix

NET_COLUMNS = ["init_node", "term_node", "capacity", "length", "free_flow_time"]
NET_COLUMNS += ["b", "power", "speed", "toll", "link_type"]
FLOW_COLUMNS = ["from", "to", "volume", "cost"]
NODE_COLUMNS = ["node", "x", "y"]

_TAG = re.compile(r"<([^<>\n]*)>([^<\n]*)")
_FIRST_ROW = re.compile(r"(?m)^[^\S\n]*\d+(?:\.0*)?[^\S\n]+[-+.:\d]")
_ORIGIN = re.compile(r"(?im)^[^\S\n]*origin[^\S\n]*(?=\d)")
# Text after a row's ";", and a node id such as 007.
_IRREGULAR = (re.compile(r";[^\S\n]*\S"), re.compile(r"\n[^\S\n]*(?:\d+[^\S\n]+)?0\d"))
_COMMENT = re.compile(r"~.*")
# In a header: a terminal's colour code, a tag, a unit in brackets, and the marks of a comment.
_NOT_A_NAME = re.compile(r"\x1b\[[\d;]*m|<[^<>]*>|\([^()]*\)|[~;:#]")
_PHRASE = re.compile(
    r"(?i)\b(?:(?:init|term|tail|head|from|to) node|free flow (?:time|speed)|speed limit"
    r"|link type|total capacity|(?:ff|critical) speed)\b"
)


def is_tntp(path: Path) -> bool:
    """Whether a file is TNTP text, which older collections name ".txt"."""
    if suffix(path) not in (".txt", ".dat", ""):
        return suffix(path) == ".tntp"
    start = read_start(path, 4096).upper()
    return "<NUMBER OF" in start or "<END OF METADATA>" in start


@dataclass(frozen=True)
class TntpText:
    """A TNTP file, cut where its rows begin."""

    path: Path
    preamble: str
    body: str

    @classmethod
    def read(cls, path: Path, encoding: str | None = None) -> "TntpText":
        """Read a file of any TNTP kind."""
        text = read_text(path, encoding).replace("\u00a0", " ")
        row = _FIRST_ROW.search(text)
        start = row.start() if row else len(text)
        if origin := _ORIGIN.search(text, 0, start):
            start = origin.start()
        return cls(path, text[:start], text[start:])

    def count(self, tag: str) -> int | None:
        """The number in a tag; None if the tag is absent, blank or -1."""
        for name, value in _TAG.findall(_COMMENT.sub("", self.preamble)):
            if letters(name) == letters(tag) and (text := value.strip(" \t;")):
                if not (found := re.match(r"(-?\d{1,18})(?:\.0*)?(?!\S)", text)):
                    raise InputError(f"{self.path}: <{tag}> is {shorten(text)}, not a whole number")
                return int(found[1]) if int(found[1]) >= 0 else None
        return None

    @property
    def kind(self) -> str:
        """What the content shows this to be: "trips", "flow", "node", or else "net"."""
        if _ORIGIN.match(self.body) or "<TOTAL OD FLOW>" in self.preamble.upper():
            return "trips"
        names = self._header()
        if matching(names, "volume") and not matching(names, "length"):
            return "flow"
        if re.search(r"(?im)^[~\s]{0,20}node\w*\s+x", self.preamble):
            return "node"
        return "net"

    def table(self, standard: list[str]) -> Table:
        """The rows, under the file's header where it has one, and else the ``standard`` names."""
        names = [] if standard == NODE_COLUMNS else self._header()
        most, n_ids = max(len(names), len(standard)), 1 if standard == NODE_COLUMNS else 2
        if (frame := self._regular_rows(most, n_ids)) is not None:
            frame.columns = self._names(names, standard, frame.shape[1])
            return Table(frame, str(self.path), row_word="line")
        lines, rows = self._rows(most, len(names))
        sizes = Counter(map(len, rows))
        width = max(sizes, key=lambda size: (sizes[size], size), default=len(standard))
        for line, row in zip(lines, rows, strict=True) if len(sizes) > 1 else ():
            if len(row) != width:
                raise InputError(
                    f"{self.path}, line {line}: {len(row)} values where other rows have {width};"
                    " is the file cut short?"
                )
        names = self._names(names, standard, width)
        frame = pd.DataFrame(rows, index=lines, columns=names, dtype=object)
        table = Table(frame, str(self.path), textual=True, row_word="line")
        if "," in self.body:
            table = plain_numbers(table, None, semicolons=False)
        for name in names[:n_ids]:
            numbers = cells.numbers(table.frame[name])[0]
            whole = np.isfinite(numbers) & (numbers == np.floor(numbers))
            table.reject(~whole, name, "not a node number")
        return table

    def trips(self) -> pd.DataFrame:
        """The demand, as columns ``source``, ``target`` and ``weight``."""
        blocks = _ORIGIN.split(_COMMENT.sub("", self.body) if "~" in self.body else self.body)
        if blocks[0].strip() or len(blocks) == 1:
            raise InputError(f"{self.path} is not a TNTP trips file: no 'Origin' starts its rows")
        parts = []
        for block in blocks[1:]:
            where = f"{self.path}, origin {shorten(block.split()[0])}"
            try:
                values = np.array(block.replace(":", " ").replace(";", " ").split(), dtype=float)
            except ValueError as error:
                raise InputError(f"{where}: {error}") from error
            whole = np.append(values[0], values[1::2])
            if len(values) != 1 + 2 * block.count(":") or not (np.abs(values) < 2**53).all():
                raise InputError(f"{where}: expected entries like '2 : 100.0;'")
            if (values < 0).any() or (whole % 1).any():
                raise InputError(f"{where}: a demand is negative, or a zone is not a whole number")
            parts.append(np.insert(values[1:].reshape(-1, 2), 0, values[0], axis=1))
        frame = pd.DataFrame(np.concatenate(parts), columns=["source", "target", "weight"])
        return frame.astype({"source": np.int64, "target": np.int64})

    def _header(self) -> list[str]:
        """The names in the last line before the rows that starts by naming an edge's two ends."""
        for line in reversed(self.preamble.split("\n")):
            line = _NOT_A_NAME.sub(" ", line).strip()
            line = _PHRASE.sub(lambda found: found[0].replace(" ", "_"), line)
            # Among tabs, a single space lies inside a name.
            names = re.split(r"\s{2,}|\t" if "\t" in line else r"\s+", line)
            if len(names) > 2 and any(
                matching(names[:3], tail) and matching(names[:3], head) for tail, head in END_NAMES
            ):
                return names
        return []

    def _regular_rows(self, least: int, n_ids: int) -> pd.DataFrame | None:
        """The rows, if each line is a full row of numbers: most files, and far quicker to parse."""
        if not self.body.isascii():
            return None  # NumPy takes some other characters for digits, and crashes on others.
        lines = self.body.rstrip().replace(";", " ").split("\n")
        width = len(lines[0].split())
        if width < least or any(pattern.search("\n" + self.body) for pattern in _IRREGULAR):
            return None
        fields = [(str(place), np.int64 if place < n_ids else np.float64) for place in range(width)]
        try:
            rows = np.loadtxt(lines, dtype=fields, comments=None, ndmin=1)
        except ValueError:
            return None
        numbers = np.arange(len(lines)) + self.preamble.count("\n") + 1
        return pd.DataFrame(rows, index=numbers) if len(rows) == len(lines) else None

    def _rows(self, most: int, n_names: int) -> tuple[list[int], list[list[str]]]:
        lines, rows = [], []
        body = self.body.replace(":", " ")
        for number, line in enumerate(body.split("\n"), self.preamble.count("\n") + 1):
            line, _, rest = line.partition("~")[0].partition(";")
            if not (row := line.split()) or row[0][0] in "<#":
                continue
            if rest and rest.strip(" \t;"):
                raise InputError(f"{self.path}, line {number}: there is more after the ';'")
            if len(row) < most and "\t" in line:
                # Two tabs hold an empty field only in a row that would otherwise be short.
                fields = [field.strip() for field in line.lstrip().split("\t")]
                while len(fields) > most and not fields[-1]:
                    fields.pop()
                if len(fields) in (most, n_names) and (
                    fields[-1] or len(row) + 1 == len(fields) > 4
                ):
                    row = fields
                elif len(fields) - 1 in (most, n_names) and not fields[-1]:
                    row = fields[:-1]
            lines.append(number)
            rows.append(row)
        return lines, rows

    def _names(self, names: list[str], standard: list[str], width: int) -> list[str]:
        limits.check_shape(self.path, 1, width)
        if width < 3:
            raise InputError(f"{self.path}: rows of {width} values are too short for a TNTP file")
        if len(names) > width == len(FLOW_COLUMNS) and standard == FLOW_COLUMNS:
            return list(standard)  # Older flow files announce a capacity that they do not hold.
        if len(names) > width:
            message = f"{self.path}: the header names {len(names)} columns, but rows have {width}"
            warn(f"{message}; taking its first {width}")
        names = names[:width]
        for place in range(len(names), width):
            is_free = place < len(standard) and not matching(names, standard[place])
            names.append(standard[place] if is_free else f"column {place + 1}")
        if len(set(names)) < len(names):
            raise InputError(f"{self.path}: the header names a column twice")
        return names


_KIND_BY_NAME = {"labels": "flow", "nodes": "node", "trips": "trips"}


def read(path: Path, request: Request) -> Source:
    """The links of a net file, and the zones that its tags imply."""
    text = TntpText.read(path, request.encoding)
    links = _links(text)
    ends = links.ends(request.named)
    nodes = links.ids(*ends).unique() if ends else pd.Index([])
    numbers = cells.numbers(nodes.to_series())[0]
    ends_only = numbers < (text.count("FIRST THRU NODE") or -np.inf)
    # With no flow file, every standard target is simply unknown.
    no_flows = Table(pd.DataFrame(columns=FLOW_COLUMNS, dtype=object), "a flow file", textual=True)
    return Source(
        edges=links,
        labels=None if links.find(request.options.get("target") or "cost") else no_flows,
        directions="listed",
        zones=nodes[ends_only | (numbers <= (text.count("NUMBER OF ZONES") or -np.inf))],
        ends_only=nodes[ends_only],
        trips_mark_zones=True,  # Where ids are sparse, the count says nothing of which they are.
    )


def read_table(path: Path, request: Request) -> Table:
    """The rows of a node, flow or trips file."""
    text = TntpText.read(path, request.encoding)
    if request.content == "trips":
        return Table(text.trips(), str(path))
    return text.table(NODE_COLUMNS if request.content == "nodes" else FLOW_COLUMNS)


def _links(text: TntpText) -> Table:
    kind, path = text.kind, text.path
    if kind == "net" and text.count("NUMBER OF LINKS") is None:
        kind = _KIND_BY_NAME.get(file_kind(path) or "", kind)
    if kind != "net":
        raise InputError(
            f"{path} is a TNTP {kind} file, not a network; give the *_net.tntp file or its folder"
        )
    table = text.table(NET_COLUMNS)
    for name in table.headers:
        if any(table.find(standard) == name for standard in NET_COLUMNS[2:-1]):
            table.reject(cells.numbers(table.frame[name])[1], name, "which is not a number")
    declared = text.count("NUMBER OF LINKS")
    if len(table) and declared not in (None, len(table)):
        warn(f"{path} declares {declared} links but holds {len(table)}; is it cut short?")
    return table


FORMAT = Format(
    suffixes=(".tntp", ".txt", ".dat", ""),
    recognises=is_tntp,
    read=read,
    table=read_table,
    companions="any",
)
