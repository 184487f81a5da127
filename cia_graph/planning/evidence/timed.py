"""Readings or journeys, as the engine sees them: a table through the week, and its calibration."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, Protocol, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.choices import Snap
from cia_graph.conformal.cia import HeldOutSums, SumCalibration
from cia_graph.conformal.days import days_needed
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.rank import scores_needed
from cia_graph.conformal.scores import Scores
from cia_graph.conformal.selection import Wanted
from cia_graph.errors import DataWarning, InputError, as_arguments_of, warn
from cia_graph.io.records.records import Journeys, Observations, RecordOptions
from cia_graph.models.periods import WeeklyCosts
from cia_graph.network.network import Network
from cia_graph.network.paths import Paths, one_path
from cia_graph.network.units import SECONDS
from cia_graph.planning.changes import NO_CHANGES, Changes
from cia_graph.planning.clock import TICK, Clock, day_starts
from cia_graph.planning.error_model import TripErrors
from cia_graph.planning.evidence.baselines import RESTS_ON, BaselineMethods
from cia_graph.planning.evidence.timed_sums import described
from cia_graph.planning.evidence.trip_bounds import Calibrations, TripBounds
from cia_graph.planning.evidence.trip_calibration import WAITING, TripCalibration, TripKind
from cia_graph.planning.query import Query
from cia_graph.planning.route import Route, origin_of
from cia_graph.planning.table import Correction, CostTable
from cia_graph.planning.trips import Trips
from cia_graph.planning.weighted_sums import (
    Described,
    SumKind,
    WeightedBounds,
    WeightedSums,
    is_mostly_shared,
    limits_of,
    weighted_guarantee,
)
from cia_graph.progress import track

Records: TypeAlias = Observations | Journeys
Kind = TypeVar("Kind", Observations, Journeys)

# Records that span this share of a typical day's are a whole day. A higher one would keep a sparse
# feed's day waiting for the next.
WHOLE_DAY = 0.9
# Coverage has been measured at these levels.
LEVELS_MEASURED = (0.8, 0.95)
# A total is too large once it rests on this many times the links of the largest held-out one.
SIZE_MARGIN = 2
# After so long a gap, an update needs this share of a typical day's records to be believed.
LONG_GAP, LEAST_AFTER_A_GAP = np.timedelta64(2, "D"), 0.01


class RecordModel(Protocol):
    """All that differs between readings and journeys."""

    @property
    def name(self) -> Literal["observations", "journeys"]:
        """The argument that gave the records."""

    @property
    def costs(self) -> WeeklyCosts:
        """The edges' costs through the week."""

    @property
    def travelled(self) -> Mask:
        """For each edge, whether the trips that were calibrated on went there."""

    def held_out(
        self, table: CostTable, records: Any, share: float
    ) -> Mapping[TripKind, HeldOutSums]:
        """Trips and other sums in a day that the table has not seen, or in some share of one."""

    def adding(self, table: CostTable, records: Any) -> Self:
        """The model with those records in it."""

    def correction(self, table: CostTable, readings: Observations, now: float | None) -> Correction:
        """Factors on the baseline profiles for the next hours, from the latest readings."""

    def kinds(self, query: Query, timed: bool) -> list[TripKind]:
        """The trips that answer a query. The interval is to hold for each kind."""

    def subject(self, query: Query) -> str:
        """What the guarantee is about, in words."""

    def sums_subject(self, kind: SumKind) -> str:
        """What the guarantee of differences or totals is about, in words."""

    def failed_assumptions(self, query: Query) -> list[str]:
        """Each assumption that the records or the query are seen to break."""

    def n_effective_edges(self) -> float:
        """The effective sample size behind the persistent error of unknown edges."""

    def round_trips(self, query: Query) -> Scores | None:
        """The costs that bound a trip that ends where it starts, if any do."""

    def pack(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """What goes in a saved model's manifest, and the arrays."""


@dataclass(frozen=True, eq=False)
class TimedEvidence:
    """A model of costs through the week, with its calibration from held-out trips.

    Attributes:
        errors: How the errors on a trip's edges go together.
        label: The name of the cost.
        unit: Its unit, where it is known.
        wanted: The score and the strata that the user has fixed.
        country: Whose public holidays the clock keeps, if they were not given as dates.
        baselines: What the baseline methods keep of the records. A file of format 2 has none.
        waiting: The readings of an unfinished day, which is scored and learned once it is whole.
        live_table: The table under live readings, if there are any.
    """

    network: Network
    clock: Clock
    model: RecordModel
    errors: TripErrors
    calibrations: Mapping[TripKind, TripCalibration]
    method: str
    seed: int
    label: str
    unit: str | None
    wanted: Wanted
    country: str | None = None
    baselines: BaselineMethods | None = None
    waiting: Observations | None = None
    live_table: CostTable | None = None

    @cached_property
    def table(self) -> CostTable:
        """Every edge's cost in every period."""
        model = self.model
        return self.live_table or CostTable(
            self.network, self.clock, model.costs, self.unit, self.errors, model.travelled
        )

    @property
    def costing(self) -> CostTable:
        """Sums are costed on that same table."""
        return self.table

    @property
    def trips(self) -> Trips | None:
        """The trips that readings were calibrated on. Journeys are not kept."""
        return getattr(self.model, "trips", None)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of the planner that was fitted, as far as they are kept."""
        dates = np.array(self.clock.periods.calendar.holidays, "datetime64[D]").astype(str).tolist()
        holidays = self.country or dates or None
        named = {"method": self.method, "random_state": self.seed, "holidays": holidays}
        return named | vars(self.wanted)

    def bounds(self, query: Query, timed: bool, changes: Changes = NO_CHANGES) -> TripBounds:
        """Bounds that were calibrated on trips like this query's, with a departure or without."""
        if query.confidence is not None:
            raise InputError(f"confidence is for one label a link, not for {self.model.name}")
        model, failed = self.model, self.model.failed_assumptions(query)
        kinds = model.kinds(query, timed)
        if kinds[0] not in self.calibrations:
            kinds = model.kinds(query._replace(tour=False), timed)
            failed.append("no tours were calibrated on, since the model is of an earlier release")
        calibrations, live = [self.calibrations[kind] for kind in kinds], None
        if timed and self.table.correction is not None and self.table.correction.is_fresh:
            live = self.calibrations.get(kinds[0]._replace(live=True))
            if live is None or not live.sums.is_bounded(query.alpha, query.side):
                live = None
                failed.append("too few days were replayed to calibrate live answers at this level")
        bounds_unknown = model.n_effective_edges() >= scores_needed(query.tail)
        if not bounds_unknown:
            failed.append(
                "too few edges are measured to bound the routes that take unmeasured ones"
            )
        sums = min(
            (calibration.sums for calibration in calibrations),
            key=lambda sums: sums.pooled.n_effective,
        )
        chosen = Calibrations(
            calibrations,
            live,
            # Drivers' detours and stops are no edge's cost, so their estimate is calibrated too.
            calibrates_estimate=model.name == "journeys",
            bounds_unknown=bounds_unknown,
            round_trips=model.round_trips(query),
        )
        sums = live.sums if live else sums
        guarantee = self._guarantee(query, timed, sums, failed, is_live=bool(live))
        bounds = TripBounds(self.table.changed(changes), query, guarantee, chosen)
        if query.tour and WAITING in self.calibrations:
            bounds.after_waits = self.calibrations[WAITING].sums.pooled
        return bounds

    def weighted_bounds(
        self, kind: SumKind, alpha: float, *, timed: bool, live: bool
    ) -> WeightedBounds | None:
        """Bounds that were calibrated on this kind of sums; None if the saved model has none."""
        if (found := self.calibrations.get(TripKind(kind, timed))) is None:
            return None
        model, query = self.model, Query(alpha, "both", "cheapest", None)
        failed = model.failed_assumptions(query)
        if live:
            fresh = self.calibrations.get(TripKind(kind, timed, live))
            if fresh is not None and fresh.sums.is_bounded(alpha, "both"):
                found = fresh
            else:
                failed.append("too few days were replayed to calibrate live answers at this level")
        n_edges, blocks = model.n_effective_edges(), found.sums.pooled.blocks
        if unbounded := n_edges < scores_needed(query.tail):
            failed.append("too few edges are measured to bound the sums that have unmeasured ones")
        few_days = blocks is None or len(np.unique(blocks)) < scores_needed(alpha)

        def describe(sums: WeightedSums) -> Described:
            spread, features, sizes = described(sums, self.errors, timed)
            too_large = sizes > SIZE_MARGIN * found.lengths[1]
            if few_days:
                varying = self.errors.of_variation(timed)
                too_large |= is_mostly_shared(varying, sums.variation, spread**2)
            if math.isfinite(n_edges):
                too_large |= is_mostly_shared(self.errors.persistent, sums.persistent, spread**2)
            if unbounded:
                spread = np.where(abs(sums.weights) @ ~model.costs.known > 0, np.inf, spread)
            limits = limits_of(sums, np.zeros(len(sums)))
            return Described(sums.estimate, spread, features, sizes, limits, too_large)

        condition = "if the days to come are like those seen (measured, not proved)"
        if math.isfinite(n_edges):
            condition += "; an unmeasured edge's error is the same every day"
        about = model.sums_subject(kind), condition, found.sums, failed
        guarantee = weighted_guarantee(self.method, alpha, *about)
        return WeightedBounds(kind, alpha, found.sums, describe, guarantee)

    def edges(self, alpha: float, start: float, changes: Changes) -> tuple[pd.DataFrame, Guarantee]:
        """One row for each edge. The ends are those of a trip along it, less any overhead."""
        network, n, timed = self.network, self.network.n_edges, not math.isnan(start)
        bounds = self.bounds(Query(alpha, "both", "cheapest", None, given_paths=True), timed)
        each = Paths(np.arange(n), np.arange(n + 1), np.ones(n, dtype=bool))
        found = bounds.intervals(each, np.array([start // TICK * TICK]))
        costs = self.table.changed(changes).at(start)
        columns = {
            "edge": network.edge_ids,
            "source": network.node_ids[network.tail],
            "target": network.node_ids[network.head],
            "known": self.model.costs.known,
            "estimate": costs.centre,
            "scale": costs.scale,
            "lower": found.lower / found.estimate * costs.centre,
            "upper": found.upper / found.estimate * costs.centre,
        }
        claim = "These intervals are a guide: routes were calibrated on, and single edges were not"
        guarantee = Guarantee(self.method, bounds.query.level, "none", claim)
        return pd.DataFrame(columns), guarantee

    def baseline_intervals(self, route: Route) -> list[tuple[str, float, float, float, Basis, str]]:
        """The baselines' intervals for a route: name, estimate, ends, basis and assumption."""
        if self.baselines is None:
            raise InputError(
                "this model was saved by an earlier release, which kept too little to compare"
                " methods: fit again"
            )
        path, query = one_path(route.edge_positions), origin_of(route).bounds.query
        found = self.baselines.intervals(
            path, self.clock.times(np.array([origin_of(route).start])), query.alpha, query.side
        )
        return [
            (name, estimate.item(), lower.item(), upper.item(), "none", RESTS_ON[name])
            for name, (estimate, lower, upper) in found.items()
        ]

    def summary(self) -> dict[str, Any]:
        """The records and how they were cut up, as JSON-ready values."""
        clock, live = self._clock_so_far, self.table.correction
        about: dict[str, Any] = {
            "evidence": self.model.name,
            "label": self.label,
            "unit": self.unit,
            "measured": int(self.model.costs.known.sum()),
            "records": int(clock.counts.sum()),
            "days": clock.n_days,
            "first": str(clock.first),
            "last": str(clock.last),
            "timezone": clock.timezone,
            "period_minutes": clock.periods.slot_seconds // 60,
            "holidays": self.options["holidays"],
        }
        default = self.model.kinds(Query(0.1, "both", "cheapest", None), timed=True)[0]
        about["calibration"] = (
            self.calibrations[default].sums.summary() | self.errors.timed.summary()
        )
        about |= {"snap": "road"} if self._snap == "road" else {}
        if live is not None:
            now, newest = clock.times(np.array([live.now, live.now - live.age]))
            about["live"] = {"now": str(now), "newest": None, "age_seconds": None}
            if math.isfinite(live.age):
                about["live"] |= {"newest": str(newest), "age_seconds": live.age}
        return about

    def live(self, readings: Any, now: Any) -> TimedEvidence:
        """The evidence with its table corrected by the latest readings."""
        from cia_graph.planning.evidence.later_readings import read_latest

        moment = None if now is None else self.clock.read_one(now, "now")
        latest = self._in_models_unit(read_latest(readings, self.network, self.clock.timezone))
        correction = self.model.correction(self.table, latest, moment)
        return replace(self, live_table=self.table.corrected(correction))

    def updated(self, observations: Any, journeys: Any, *, progress: bool) -> TimedEvidence:
        """The evidence with later records added. Each day is scored before it is learned from."""
        from cia_graph.planning.evidence.later_readings import without_odd_sensors

        records = self._new_among(self._read(observations, journeys))
        if isinstance(records, Observations):
            records = without_odd_sensors(self.table, records)
        evidence, waiting = replace(self, waiting=None, live_table=None), self.waiting
        if waiting is not None:
            fields = ("edge", "time", "cost")
            joined = {
                name: np.r_[getattr(waiting, name), getattr(records, name)] for name in fields
            }
            records = replace(records, **joined)
        starts = day_starts(records.time)
        for first, last in track(
            pairwise(starts), "Updating", total=len(starts) - 1, show=progress
        ):
            day, clock = records.take(slice(first, last)), evidence.clock
            is_whole = clock.share_of_day(day.time) >= WHOLE_DAY
            # A replayed trip needs the readings after its departure, so a day in pieces must wait.
            in_pieces = not is_whole or (waiting is not None and not first)
            if isinstance(day, Observations) and last == len(records) and in_pieces:
                return replace(evidence, waiting=day)
            share = 1.0 if is_whole else min(len(day) * clock.n_days / clock.counts.sum(), 1.0)
            evidence = evidence._with_day(day, share)
        return evidence

    @property
    def _clock_so_far(self) -> Clock:
        return self.clock if self.waiting is None else self.clock.adding(self.waiting.time)

    @property
    def _snap(self) -> Snap:
        """Where the ends of its journeys were put."""
        return getattr(self.model, "snap", "node")

    def _with_day(self, day: Records, share: float) -> TimedEvidence:
        trips = self.model.held_out(self.table, day, share)
        return replace(
            self,
            clock=self.clock.adding(day.time),
            model=self.model.adding(self.table, day),
            baselines=self.baselines and self.baselines.adding(day),
            calibrations={
                kind: calibration.adding(trips[kind], share) if kind in trips else calibration
                for kind, calibration in self.calibrations.items()
            },
            # What a symmetric split proved was about the model as it was.
            method="folds",
        )

    def _read(self, observations: Any, journeys: Any) -> Records:
        from cia_graph.io.records.journeys import read_journeys
        from cia_graph.io.records.observations import read_observations

        name = self.model.name
        options: RecordOptions = {"timezone": self.clock.timezone}
        given = {"observations": observations, "journeys": journeys}
        if [kind for kind, records in given.items() if records is not None] != [name]:
            raise InputError(f"this model was fitted on {name}, so update it with {name} alone")
        with as_arguments_of(f"read_{name}"):
            if journeys is None:
                records = read_observations(observations, self.network, **options)
                return self._in_models_unit(records)
            driven = read_journeys(journeys, self.network, snap=self._snap, **options)
            return self._in_models_unit(driven)

    def _in_models_unit(self, records: Kind) -> Kind:
        if records.unit in SECONDS and self.unit in SECONDS:
            return replace(records, cost=records.cost * SECONDS[records.unit] / SECONDS[self.unit])
        if None not in (records.unit, self.unit) and records.unit != self.unit:
            raise InputError(f"{records.name}: costs in {records.unit}, not in {self.unit}")
        return records

    def _new_among(self, records: Records) -> Records:
        """The records after the last one taken in."""
        last = self._clock_so_far.last
        new = records.time > last
        if not new.any():
            raise InputError(
                f"{records.name}: nothing is later than {pd.Timestamp(last)}, which the model"
                " already has; to add earlier days, fit again"
            )
        if not new.all():
            warn(
                f"{records.name}: {(~new).sum():,} of {len(new):,} rows are left out, since the"
                f" model already has the days up to {pd.Timestamp(last)}",
                DataWarning,
            )
        records, daily_records = records.take(new), self.clock.counts.sum() / self.clock.n_days
        # Every later update would be refused as older than these.
        if len(records) < LEAST_AFTER_A_GAP * daily_records and records.time[0] - last > LONG_GAP:
            raise InputError(
                f"{records.name}: its {len(records):,} new rows start at"
                f" {pd.Timestamp(records.time[0])}, long after the model's last,"
                f" {pd.Timestamp(last)}. If their dates are right, update when there is more"
                " of the day"
            )
        return records

    def _guarantee(
        self, query: Query, timed: bool, sums: SumCalibration, failed: list[str], *, is_live: bool
    ) -> Guarantee:
        model = self.model

        def claiming(basis: Basis, claim: str) -> Guarantee:
            proven = query.level if basis == "theorem" else None
            return Guarantee(self.method, query.level, basis, claim, proven, None, tuple(failed))

        if not sums.is_bounded(query.alpha, query.side):
            return replace(claiming("none", self._shortage(query, sums.unfaded)), bounded=False)
        if query.tour and model.name == "journeys":
            aim = f"These intervals aim to hold on {percent(query.level)} of tours"
            return claiming("none", f"{aim}, which for journeys was tried on generated data only")
        when = (
            "at the time of departure" if timed else "for a departure at any time like the data's"
        )
        claim = (
            f"On average these {'intervals' if query.side == 'both' else 'upper bounds'} hold for"
            f" about {percent(query.level)} of {model.subject(query)}, {when}"
            f"{' and with live readings' if is_live else ''}"
        )
        remarks = "".join(f"; {remark}" for remark in sums.remarks(query.alpha, query.side))
        least, most = LEVELS_MEASURED
        levels = (
            "" if least <= query.level <= most else f" from {percent(least)} to {percent(most)}"
        )
        measured = f"if the days to come are like those seen; that is measured{levels}, not proved"
        if model.name == "observations" and not model.costs.known.all():
            claim += " (an average over routes: an unmeasured edge's error is the same every day)"
        found = claiming("measurement", f"{claim}, {measured}{remarks}")
        # The held-out journeys are of one kind, and reliable routes are not among them.
        of_one_kind = len(model.kinds(query, timed)) == 1 and query.objective == "cheapest"
        is_plain_split = self.method == "split" and not sums.pools_strata(query.alpha, query.side)
        if is_plain_split and of_one_kind and not failed:
            proved = f"{claim}, by a theorem, if the trip is exchangeable with those journeys"
            return replace(claiming("theorem", proved + remarks), measured_claim=found.claim)
        return found

    def _shortage(self, query: Query, scores: Scores) -> str:
        clock, name, needed = self.clock, self.model.name, scores_needed(query.tail)
        start = f"The intervals are unbounded, since {percent(query.level)} coverage needs"
        n_records = int(clock.counts.sum())
        if len(scores) < needed and name == "journeys":
            each = n_records / len(scores) if len(scores) else 1
            wanted = max(math.ceil(needed * each), n_records + 1)
            return f"{start} about {wanted:,} journeys, and there are {n_records:,}"
        days = math.ceil(days_needed(needed)) + (name == "observations")
        if scores.n_effective:
            days = max(days, math.ceil(clock.n_days * math.sqrt(needed / scores.n_effective)))
        have = f"{clock.n_days:,} day{'s' * (clock.n_days > 1)}"
        return (
            f"{start} {name} from about {max(days, clock.n_days + 1):,} days, and there are"
            f" {n_records:,} from {have}"
        )
