"""What intervals from readings or journeys guarantee, in one sentence."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cia_graph.arrays import Mask
from cia_graph.conformal.daily_scores import PRIOR_CORRELATION, DailyScores
from cia_graph.conformal.guarantee import Basis, Guarantee, percent
from cia_graph.conformal.rank import scores_needed
from cia_graph.io.records.records import Times
from cia_graph.planning.query import Query
from cia_graph.planning.timed.history import History

if TYPE_CHECKING:
    from cia_graph.planning.timed.evidence import TimedEvidence

_MEASURED = "if the days to come are like those seen; that is measured, not proved"
_PROVED = "by a theorem, if the trip is exchangeable with those journeys"
# Coverage has been measured at these levels.
LEVELS_MEASURED = (0.8, 0.95)


def guarantee(
    evidence: TimedEvidence, query: Query, timed: bool, scores: DailyScores, tail: float
) -> Guarantee:
    """The guarantee of intervals that rest on ``scores``, and may miss ``tail`` on a side."""
    model, failed = evidence.model, evidence.model.failed_assumptions(query)

    def claiming(basis: Basis, claim: str) -> Guarantee:
        proven = query.level if basis == "theorem" else None
        return Guarantee(evidence.method, query.level, basis, claim, proven, None, tuple(failed))

    if math.isinf(scores.upper(tail)):
        return claiming("none", _shortage(evidence, query, scores, scores_needed(tail)))
    if model.n_effective_edges() < scores_needed(tail):
        failed.append("too few edges are measured to bound the routes that take unmeasured ones")
    when = "at the time of departure" if timed else "for a departure at any time like the data's"
    claim = (
        f"On average these {'intervals' if query.side == 'both' else 'upper bounds'} hold for"
        f" about {percent(query.level)} of {model.subject(query)}, {when}"
    )
    # The held-out journeys are of one kind, and reliable routes are not among them.
    of_one_kind = len(model.kinds(query, timed)) == 1 and query.objective == "cheapest"
    if evidence.method == "split" and of_one_kind and not failed:
        return claiming("theorem", f"{claim}, {_PROVED}")
    if model.name == "observations" and not model.costs.known.all():
        claim += " (an average over routes: an unmeasured edge's error is the same every day)"
    least, most = LEVELS_MEASURED
    if not least <= query.level <= most:
        levels = f"measured from {percent(least)} to {percent(most)}"
        return claiming("measurement", f"{claim}, {_MEASURED.replace('measured', levels)}")
    return claiming("measurement", f"{claim}, {_MEASURED}")


def at_times(claimed: Guarantee, history: History, times: Times) -> tuple[Guarantee, Mask]:
    """The guarantee for departures at these times, and which of them the records do not bear on."""
    unseen = ~np.isnat(times) & (history.periods_of(times) == history.periods.any_time)
    outside = history.days_outside(times)
    far, failed = outside > history.near_days, list(claimed.failed_assumptions)
    if unseen.any():
        failed.append(
            f"there are no data for departures such as {pd.Timestamp(times[unseen][0]):%A %H:%M},"
            " which get the interval for any time"
        )
    if far.any():
        first, last = (pd.Timestamp(time).date() for time in (history.first, history.last))
        failed.append(
            f"a departure is {outside.max():,.0f} days from the data, which run from {first} to"
            f" {last}: add later days with update"
        )
    if claimed.basis == "theorem" and (outside.any() or unseen.any()):
        # Other days are only nearly exchangeable with those seen.
        claim = claimed.claim.replace(_PROVED, _MEASURED)
        claimed = replace(claimed, basis="measurement", claim=claim, proven_level=None)
    return replace(claimed, failed_assumptions=tuple(failed)), unseen | far


def _shortage(evidence: TimedEvidence, query: Query, scores: DailyScores, needed: int) -> str:
    history, name = evidence.history, evidence.model.name
    start = f"The intervals are unbounded, since {percent(query.level)} coverage needs"
    n_records = int(history.counts.sum())
    if len(scores.scores) < needed and name == "journeys":
        each = n_records / len(scores.scores) if len(scores.scores) else 1
        wanted = max(math.ceil(needed * each), n_records + 1)
        return f"{start} about {wanted:,} journeys, and there are {n_records:,}"
    # With d days the prior alone leaves d² / PRIOR_CORRELATION effective scores.
    days = math.ceil(math.sqrt(needed * PRIOR_CORRELATION)) + (name == "observations")
    if scores.n_effective:
        days = max(days, math.ceil(history.n_days * math.sqrt(needed / scores.n_effective)))
    have = f"{history.n_days:,} day{'s' * (history.n_days > 1)}"
    return (
        f"{start} {name} from about {max(days, history.n_days + 1):,} days, and there are"
        f" {n_records:,} from {have}"
    )
