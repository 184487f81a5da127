"""A snapshot's live readings and closures as the parts of a store, and back again."""

from __future__ import annotations

import hashlib
import json
import time
from dataclasses import asdict
from datetime import datetime

import numpy as np

from cia_graph.errors import InputError
from cia_graph.io.records.records import Observations
from cia_graph.service.closures import Closure
from cia_graph.service.state import Live, Snapshot
from cia_graph.service.store import Parts

_READING = np.dtype([("link", "<i4"), ("time", "<M8[s]"), ("seconds", "<f8")])
_HOUR = "readings/"


class StateFormat:
    """How the state of one network and clock is written.

    A link is written as its rank by its ids, so a network's files may list the links in any order.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        network = snapshot.roads.network
        nodes = network.node_ids.astype(str).to_numpy()
        ids = network.edge_ids.astype(str), nodes[network.tail], nodes[network.head]
        links = list(zip(*(column.tolist() for column in ids), strict=True))
        order = sorted(range(len(links)), key=links.__getitem__)
        self._edges, self._ranks = np.array(order), np.argsort(order)
        self._model = {
            "links": hashlib.sha256(_json([links[edge] for edge in order])).hexdigest(),
            "n_links": len(links),
            "timezone": snapshot.timezone,
        }

    def empty(self) -> Parts:
        """The parts of a new store."""
        return {"model": _json(self._model), "closures": _json([])}

    def pack(self, snapshot: Snapshot, before: Parts, *, new_readings: bool) -> Parts:
        """The parts for a snapshot, in place of those of the one that it was made from."""
        parts = before
        if new_readings and snapshot.live is not None:
            parts = {"model": before["model"], **self._pack_live(snapshot.live)}
        return parts | {"closures": _json([asdict(closure) for closure in snapshot.closures])}

    def unpack(self, parts: Parts, snapshot: Snapshot, post: bytes | None = None) -> Snapshot:
        """The snapshot with this state for its own. It may already have the readings of a ``post``.

        Raises:
            InputError: The state is another model's, or this one cannot use it.
        """
        self._check_model(parts)
        closures = tuple(Closure(**saved) for saved in json.loads(parts["closures"]))
        if parts.get("post") == post:
            return snapshot.with_closures(closures)
        snapshot = snapshot.without_readings().with_closures(closures)
        if "post" not in parts:
            return snapshot
        hours = (parts[name] for name in sorted(parts) if name.startswith(_HOUR))
        rows = np.frombuffer(b"".join(hours), _READING)
        columns = self._edges[rows["link"]], rows["time"].copy(), rows["seconds"].copy()
        readings = Observations(*columns, unit="s", timezone=snapshot.timezone, name="the readings")
        stamps = json.loads(parts["post"])
        # The system's clock may have been set back.
        received = time.monotonic() - max(time.time() - stamps["received"], 0)
        return snapshot.living(readings, datetime.fromisoformat(stamps["now"]), received)

    def _pack_live(self, live: Live) -> Parts:
        """Each hour is a part of its own, so that a post writes only the hours that it changes."""
        readings = live.readings
        rows = np.empty(len(readings), _READING)
        rows["link"], rows["time"] = self._ranks[readings.edge], readings.time
        rows["seconds"] = readings.cost
        hours, starts = np.unique(readings.time.astype("datetime64[h]"), return_index=True)
        parts = {
            f"{_HOUR}{hour}": block.tobytes()
            for hour, block in zip(hours, np.split(rows, starts[1:]), strict=True)
        }
        # Only the system's clock runs on through a restart of the machine.
        received = time.time() - (time.monotonic() - live.received)
        return parts | {"post": _json({"now": live.now.isoformat(), "received": received})}

    def _check_model(self, parts: Parts) -> None:
        kept, current = json.loads(parts["model"]), self._model
        if kept["links"] != current["links"]:
            counts = f"{kept['n_links']:,} there, and {current['n_links']:,} here"
            why = f"the links are not the same ({counts})"
        elif kept["timezone"] != current["timezone"]:
            there, here = (model["timezone"] or "not known" for model in (kept, current))
            why = f"the time zone is {there} there, and {here} here"
        else:
            return
        raise InputError(f"the state folder belongs to another model: {why}")


def _json(value: object) -> bytes:
    return json.dumps(value, allow_nan=False).encode()
