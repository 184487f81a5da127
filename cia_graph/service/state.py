"""The model that is served, with its live readings and its closures.

A ``Snapshot`` never changes. A request takes the current one and finishes on it, while a post or
a new model file makes the next.
"""

from __future__ import annotations

import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import DataWarning, InputError
from cia_graph.io.records.records import Observations
from cia_graph.io.records.times import Timestamps, parse_times
from cia_graph.io.records.zones import find_zone
from cia_graph.io.strict_json import plain
from cia_graph.network.nearest import positions_of
from cia_graph.network.spots import Spot
from cia_graph.network.units import SECONDS
from cia_graph.planning.evidence.later_readings import LEAST_GAP, rows_ahead, warn_of_rows_ahead
from cia_graph.planning.planner import RoutePlanner, engine_of
from cia_graph.service.closures import Closure
from cia_graph.service.roads import Roads

# Posts add up over this span, which is as far back as a forecast looks.
KEPT_READINGS = np.timedelta64(24, "h")

# A table up to this size is worked out at the start, so that memory does not grow through the week.
MOST_FILLED_BYTES = 512 * 1024**2
# Enough for the planner to load its compiled router, which it spares a few single routes.
_WARM_UP_POINTS, _BESIDE_DEGREES = 10, 1e-4

_PLAIN_TIME = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?")
# In a URL, the plus sign of +02:00 is read as a space unless it was escaped.
_LOST_PLUS = re.compile(r"(?<=\d:\d\d) (?=\d\d:?\d\d$)")


@dataclass(frozen=True, eq=False)
class Live:
    """The readings that were posted, and the planner that they gave.

    Attributes:
        readings: Those of the last day, in seconds.
        now: The time of the last post, on the readings' clock.
        received: The same moment by ``time.monotonic``.
    """

    planner: RoutePlanner
    readings: Observations
    now: datetime
    received: float


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that a request is answered from.

    Attributes:
        saved: The planner as it is in its file.
        without_live: The same with the closures. It knows no live readings.
        about: Its summary.
        seconds: How many seconds one unit of its costs is.
        loaded: When it was read from its file.
        closures: Those that were posted, oldest first. The live planner has them too.
        left_hand: Whether traffic keeps left.
    """

    saved: RoutePlanner
    without_live: RoutePlanner
    roads: Roads
    about: dict[str, Any]
    seconds: float
    loaded: str
    live: Live | None = None
    closures: tuple[Closure, ...] = ()
    left_hand: bool = False

    @classmethod
    def load(cls, path: Path, *, left_hand: bool = False) -> Snapshot:
        """The model in a file.

        Raises:
            InputError: The file is damaged, or the model cannot answer in degrees and seconds.
        """
        planner = RoutePlanner.load(path)
        try:
            roads, seconds = Roads(planner.network), _seconds_per_unit(planner)
        except InputError as error:
            raise InputError(f"{path} cannot be served: {error}") from error
        loaded = datetime.now(UTC).isoformat(timespec="milliseconds")
        return cls(planner, planner, roads, planner.summary(), seconds, loaded, left_hand=left_hand)

    @property
    def timezone(self) -> str | None:
        """The zone of the model's clock, if it is known."""
        return self.about.get("timezone")

    @property
    def has_dated_changes(self) -> bool:
        """Whether some links are closed or slowed for a time."""
        return any(change["start"] or change["end"] for change in self.about.get("changes", ()))

    def now(self) -> datetime:
        """The present on the model's clock. After a post, it runs on from that post's time."""
        zone = find_zone(self.timezone) if self.timezone else None
        if self.live is None:
            return datetime.now(zone).replace(tzinfo=None, microsecond=0)
        passed = timedelta(seconds=int(time.monotonic() - self.live.received))
        if zone is None:
            return self.live.now + passed
        then = self.live.now.replace(tzinfo=zone).astimezone(UTC)
        return (then + passed).astimezone(zone).replace(tzinfo=None)

    def read_time(self, text: str, name: str) -> datetime:
        """A time in a request, on the model's clock."""
        if text == "now":
            return self.now()
        if _PLAIN_TIME.fullmatch(text):  # The general reader takes longer than a route does.
            with suppress(ValueError):
                return datetime.fromisoformat(text)
        text = _LOST_PLUS.sub("+", text)
        if not self.timezone and Timestamps.read(pd.Series([text]), lambda _: name).offset[0] == 0:
            raise InputError(
                f"{name} is in UTC, but the model's time zone is not known: give the local time,"
                " or fit with --timezone"
            )
        found = parse_times(text, timezone=self.timezone, name=name)[0].item()
        if not isinstance(found, datetime):
            raise InputError(f"{name} is blank; give a time such as 2025-03-31T08:00")
        return found

    def planner_at(self, when: datetime | None) -> RoutePlanner:
        """The planner for a trip at this time. Live readings say nothing of the past."""
        if self.live is None or (when is not None and when < self.live.now):
            return self.without_live
        return self.live.planner

    def live_summary(self) -> dict[str, Any] | None:
        """The present, the newest reading, and its age, which grows until the next post."""
        if self.live is None:
            return None
        posted = self.live.planner.summary()["live"]
        if (age := plain(posted["age_seconds"])) is not None:  # All may be later than the present.
            age = round(age + time.monotonic() - self.live.received, 1)
        passing = {"now": self.now().isoformat(), "age_seconds": age}
        return {**posted, **passing, "readings": len(self.live.readings)}

    def with_readings(self, posted: Observations, now: datetime | None) -> Snapshot:
        """The same model, with these readings added to the recent ones."""
        if posted.unit is not None and posted.unit not in SECONDS:
            raise InputError(f"{posted.name} has costs in {posted.unit}, which are not times")
        seconds = self.seconds if posted.unit is None else SECONDS[posted.unit]
        readings = replace(posted, cost=posted.cost * seconds, unit="s")
        if now is None:
            readings = self._in_step(readings)
            if not len(readings):
                return self
        if self.live is not None:
            readings = _added(self.live.readings, readings, now)
            if now is None and readings.time.max() == self.live.readings.time.max():
                now = self.now()  # A feed that is stuck must not keep its readings fresh.
        return self.living(readings, now, time.monotonic())

    def _in_step(self, posted: Observations) -> Observations:
        """Without the few readings that are far ahead of the others, and of the running clock."""
        earlier = [] if self.live is None else [self.live.readings.time]
        ahead = rows_ahead(replace(posted, time=np.concatenate([posted.time, *earlier])))
        ahead = ahead[: len(posted)]
        if self.live is not None:
            ahead &= posted.time > np.datetime64(self.now(), "s") + np.timedelta64(LEAST_GAP, "s")
        if ahead.any():
            warn_of_rows_ahead(self.roads.network, posted, ahead)
        return posted.take(~ahead)

    def with_readings_of(self, earlier: Snapshot) -> Snapshot:
        """This model, with the live readings of the one that it replaces, as old as they were."""
        if (live := earlier.live) is None:
            return self
        if earlier.timezone != self.timezone:
            raise InputError("the new model has another time zone")
        network = earlier.roads.network
        edges = self.roads.edge_positions(network.edge_ids, network.node_ids[network.tail])
        readings = replace(live.readings, edge=edges[live.readings.edge])
        if (readings.edge < 0).all():
            raise InputError("the new model has none of their links")
        return self.living(readings.take(readings.edge >= 0), live.now, live.received)

    def without_readings(self) -> Snapshot:
        """The same model and closures, without live readings."""
        return replace(self, live=None)

    def with_closures(self, closures: tuple[Closure, ...]) -> Snapshot:
        """The same model and readings, with these closures in place of its own.

        Raises:
            InputError: The model lacks a closure's link, or has no clock for its times.
        """
        if closures == self.closures:
            return self
        n_kept = len(self.closures) if closures[: len(self.closures)] == self.closures else 0
        planner = self.without_live if n_kept else self.saved
        for closure in closures[n_kept:]:
            planner = closure.applied_to(planner)
        snapshot = replace(self, without_live=planner, about=planner.summary(), closures=closures)
        if (live := self.live) is None:
            return snapshot
        return snapshot.living(live.readings, live.now, live.received)

    def living(self, readings: Observations, now: datetime | None, received: float) -> Snapshot:
        """With these readings in place of its own. The arguments are as in ``Live``."""
        in_models_unit = replace(readings, cost=readings.cost / self.seconds, unit=None)
        planner = self.without_live.live(in_models_unit, now=now)
        now = pd.Timestamp(planner.summary()["live"]["now"]).to_pydatetime()
        return replace(self, live=Live(planner, readings, now, received))

    def warm_up(self) -> Snapshot:
        """Build now what the first request would otherwise wait for."""
        roads, planner = self.roads, self.planner_at(None)
        engine_of(planner).table.fill(MOST_FILLED_BYTES)
        placed = roads.places[~np.isnan(roads.places[:, 0])]
        points = placed[np.linspace(0, len(placed) - 1, _WARM_UP_POINTS).astype(int)]
        x, y = points.T + _BESIDE_DEGREES
        for end in ("source", "target", "both"):
            # Just beside the nodes, so that some of the trips start on a road.
            found, _ = positions_of(roads.network, x, y, end, "road")
        stops = [Spot(position) for position in found.tolist()]
        depart = self.about.get("last") if self.live is None else None
        planner.matrix(stops, depart=depart, snap="road")
        planner.tour(stops, depart=depart, snap="road")
        return self


def _seconds_per_unit(planner: RoutePlanner) -> float:
    if planner.unit in SECONDS:
        return SECONDS[planner.unit]
    if planner.unit is not None:
        raise InputError(f"its label, {planner.label}, is in {planner.unit} and not a time")
    if planner.evidence != "labels":
        # The speeds may show the unit. Where they do not, the planner warns that it guesses.
        with data_warnings() as guesses:
            seconds = planner.seconds_per_unit
        if not guesses:
            return seconds
    raise InputError(
        f"its label, {planner.label}, is not known to be a time; if it is one, fit with --unit"
    )


def _added(earlier: Observations, posted: Observations, now: datetime | None) -> Observations:
    """The posted readings, and the recent earlier ones that they do not correct."""
    present = posted.time.max() if now is None else np.datetime64(now, "s")
    # Readings far ahead of the present had a wrong date, or come from before a replay restarted.
    recent = earlier.take(
        (earlier.time >= present - KEPT_READINGS) & (earlier.time < present + KEPT_READINGS / 2)
    )
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(recent, name), getattr(posted, name)])
        for name in ("edge", "time", "cost")
    }
    rows = pd.DataFrame(columns).drop_duplicates(["edge", "time"], keep="last")
    return replace(posted, **columns).take(rows.sort_values("time", kind="stable").index.to_numpy())


@contextmanager
def data_warnings() -> Iterator[list[str]]:
    """A list that holds, after the block, what it warned of in the data."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield messages
    messages += [str(one.message) for one in caught if one.category is DataWarning]
