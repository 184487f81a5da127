"""The snapshot that is served, and how posts, other processes and a new model replace it."""

from __future__ import annotations

import logging
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from cia_graph.errors import CiaGraphError, InputError
from cia_graph.io.records.observations import read_observations
from cia_graph.io.records.records import RecordOptions
from cia_graph.io.tables.table import shorten
from cia_graph.service.closures import MOST_CLOSURES, Closure, ClosureError
from cia_graph.service.memory import Replaced
from cia_graph.service.refusal import Refusal
from cia_graph.service.state import Snapshot, data_warnings
from cia_graph.service.state_format import StateFormat
from cia_graph.service.store import Contents, StorageError, Store, storage_errors

log = logging.getLogger(__name__)

# How soon a new model file is noticed, against how often the disk is asked.
WATCH_SECONDS = 1.0


class ServedModel:
    """A model's file, its state, and the snapshot that requests are now answered from.

    Args:
        path: The model's file.
        state: A folder that keeps the live readings and closures, and shares them.
        left_hand: Whether traffic keeps left.

    Attributes:
        current: The snapshot as this process last knew it. A request takes ``latest``.

    Raises:
        InputError: The model cannot be served, or the folder cannot be used with it.
    """

    def __init__(
        self, path: str | Path, state: str | Path | None = None, *, left_hand: bool = False
    ) -> None:
        self._path, self._changing = Path(path).expanduser(), threading.Lock()
        self._seen = self._stamp()
        self._tried_with: tuple[Closure, ...] = ()
        self._faults: dict[str, str | None] = dict.fromkeys(("model", "reading", "writing"))
        self._replaced = Replaced()
        self._store = None if state is None else Store(state)
        # Which of the store's contents ``current`` has, and why it cannot take a later one.
        self._revision: str | None = None
        self._post: bytes | None = None
        self._unusable: dict[str, str] = {}
        self.current = Snapshot.load(self._path, left_hand=left_hand)
        if self._store is not None:
            self._format = StateFormat(self.current)
            try:
                self._catch_up(self._store.open(self._format.empty()))
            except InputError as error:
                advice = "It is left as it is; to start afresh, give --state another folder"
                raise InputError(f"{state}: {error}. {advice}") from error
        self.current.warm_up()

    @property
    def is_durable(self) -> bool:
        """Whether live readings and closures outlast the process."""
        return self._store is not None

    @property
    def fault(self) -> str | None:
        """Why the model's file is not what is served, or what is wrong with the state folder."""
        return "; ".join(dict.fromkeys(filter(None, self._faults.values()))) or None

    def latest(self) -> Snapshot:
        """The snapshot for a request, with every update that any process has acknowledged.

        If the state folder cannot be read, it is the last one, and ``fault`` says why.
        """
        if self._store is None:
            return self.current
        try:
            if why := self._unusable.get(revision := self._store.revision()):
                raise StorageError(why)
            if revision != self._revision:
                with self._changing:
                    if revision != self._revision:  # Another thread may have caught up by now.
                        self._catch_up(self._store.read())
        except InputError as error:
            self._note("reading", str(error))
        else:
            self._note("reading", None)
        return self.current

    def take_readings(
        self, body: bytes, suffix: str, now: str | None = None, **options: Unpack[RecordOptions]
    ) -> dict[str, Any]:
        """Take in the content of a file of readings, and say what became of them.

        Raises:
            InputError: They cannot be used or kept, and nothing has changed.
        """
        answer: dict[str, Any] = {}

        def add(snapshot: Snapshot) -> Snapshot:
            present = None if now is None else snapshot.read_time(now, "now")
            options["timezone"] = snapshot.timezone
            with (
                storage_errors("the temporary folder"),
                tempfile.TemporaryDirectory() as folder,
                data_warnings() as notes,
            ):
                (file := Path(folder, f"readings{suffix}")).write_bytes(body)
                try:
                    posted = read_observations(file, snapshot.roads.network, **options)
                except InputError as error:
                    raise InputError(str(error).replace(str(file), "the body")) from error
                snapshot = snapshot.with_readings(replace(posted, name="the body"), present)
            notes = [note.replace(str(file), "the body") for note in notes]
            answer.update(taken=len(posted), warnings=notes)
            return snapshot

        live = self._update(add, new_readings=True).live_summary()
        return answer | {"live": live}

    def add_closure(self, body: bytes) -> Closure:
        """Close or slow the links that a request's body names."""

        def add(snapshot: Snapshot) -> Snapshot:
            if len(snapshot.closures) >= MOST_CLOSURES:
                message = f"there are {MOST_CLOSURES} closures, which is the limit: remove some"
                raise Refusal("TooBig", message)
            closure = Closure.read(body, snapshot.read_time)
            try:
                return snapshot.with_closures((*snapshot.closures, closure))
            except ClosureError as error:  # The client has no use for the id of one that failed.
                raise InputError(str(error.__cause__)) from error

        return self._update(add).closures[-1]

    def remove_closure(self, closure_id: str) -> None:
        """Put back as they were the links of one closure."""

        def remove(snapshot: Snapshot) -> Snapshot:
            others = tuple(closure for closure in snapshot.closures if closure.id != closure_id)
            if len(others) == len(snapshot.closures):
                raise Refusal("NoClosure", f"there is no closure {shorten(closure_id)}", 404)
            return snapshot.with_closures(others)

        self._update(remove)

    def refresh(self) -> None:
        """Take up the file if it has changed. If it cannot be served, the old model stays."""
        with self._changing:
            stamp, closures = self._stamp(), self.current.closures
            # A closure that has since been removed may be what kept a new model out.
            may_fit = self._faults["model"] and any(
                closure not in closures for closure in self._tried_with
            )
            if stamp == self._seen and not may_fit:
                return
            self._seen, self._tried_with = stamp, closures
            try:
                with data_warnings():  # Those of the readings were given when they were posted.
                    self._reload()
            except Exception as error:  # Whatever is wrong with it, the next file may be sound.
                self._faults["model"] = str(error).replace(str(self._path), self._path.name)
                log.warning("The earlier model is still served: %s", error)
            else:
                self._faults["model"] = None
                log.info("Took up the new %s.", self._path)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Until the block ends, follow the model's file and the state folder, and free memory."""
        stopped = threading.Event()

        def watch() -> None:
            while not stopped.wait(WATCH_SECONDS):
                self.refresh()
                self.latest()
                self._replaced.release()

        threading.Thread(target=watch, name="model file", daemon=True).start()
        try:
            yield
        finally:
            stopped.set()

    def _update(
        self, change: Callable[[Snapshot], Snapshot], *, new_readings: bool = False
    ) -> Snapshot:
        """Make a change to the newest state. It is on the disk before any request sees it."""

        def changed() -> Snapshot:
            with data_warnings():
                return change(self.current).warm_up()

        with self._changing:
            if self._store is None:
                self._adopt(changed())
                return self.current
            try:
                with self._store.updating() as (before, commit):
                    self._catch_up(before)
                    snapshot = changed()
                    parts = self._format.pack(snapshot, before.parts, new_readings=new_readings)
                    self._adopt(snapshot, commit(parts))
            except StorageError as error:
                self._note("writing", str(error))
                raise
            self._note("writing", None)
            return snapshot

    def _catch_up(self, contents: Contents) -> None:
        """Serve what the store holds, which another process may have written."""
        if contents.revision == self._revision:
            return
        try:
            with data_warnings():
                snapshot = self._format.unpack(contents.parts, self.current, self._post).warm_up()
        except CiaGraphError as error:
            self._unusable = {contents.revision: str(error)}  # Or every request would try again.
            raise StorageError(str(error)) from error
        self._adopt(snapshot, contents)

    def _adopt(self, snapshot: Snapshot, contents: Contents | None = None) -> None:
        if snapshot is not self.current:
            self._replaced.add(self.current)
        # In this order, since ``latest`` takes no lock if the revision is right.
        self.current = snapshot
        if contents is not None:
            self._revision, self._post = contents.revision, contents.parts.get("post")
            self._unusable = {}

    def _reload(self) -> None:
        earlier = self.current
        snapshot = Snapshot.load(self._path, left_hand=earlier.left_hand)
        if self._store is not None:
            state_format, contents = StateFormat(snapshot), self._store.read()
            snapshot = state_format.unpack(contents.parts, snapshot).warm_up()
            self._format = state_format
            self._adopt(snapshot, contents)
            return
        snapshot = snapshot.with_closures(earlier.closures)
        try:
            snapshot = snapshot.with_readings_of(earlier)
        except CiaGraphError as error:
            log.warning("The live readings are dropped: %s", error)
        self._adopt(snapshot.warm_up())

    def _note(self, kind: str, fault: str | None) -> None:
        """Keep a fault of the state folder for /health, and log it when it is new."""
        if fault and fault != self._faults[kind]:
            log.warning("In %s the state: %s", kind, fault)
        self._faults[kind] = fault

    def _stamp(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
