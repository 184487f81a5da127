import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from cia_graph import Network, RoutePlanner, generate_journeys, generate_readings
from cia_graph.models.periods import PeriodCosts, Periods
from cia_graph.planning.clock import Clock
from cia_graph.planning.error_model import ErrorModel, TripErrors, link_factors
from cia_graph.planning.table import CostTable
from cia_graph.synthetic.region import generate_region


@pytest.fixture(scope="session")
def planner(town, hide):
    return RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3))


@pytest.fixture(scope="session")
def pairs(town):
    return np.random.default_rng(5).choice(town.node_ids, size=(300, 2))


@pytest.fixture(scope="session")
def bare(town):
    return town.hide(town.known)


@pytest.fixture(scope="session")
def readings(town):
    """Five weeks from Monday 3 March, every third hour. The first four are fitted."""
    return generate_readings(town, days=35, every=180)


@pytest.fixture(scope="session")
def journeys(town):
    return generate_journeys(town, 5000, days=35)


@pytest.fixture(scope="session")
def split_in_time():
    return lambda records: (
        records[records["time"] < "2025-03-31"],
        records[records["time"] >= "2025-03-31"],
    )


@pytest.fixture(scope="session")
def on_readings(bare, readings, split_in_time):
    return RoutePlanner(random_state=0).fit(bare, observations=split_in_time(readings)[0])


@pytest.fixture(scope="session")
def on_journeys(bare, journeys, split_in_time):
    planner = RoutePlanner(model="constant", random_state=0)
    return planner.fit(bare, journeys=split_in_time(journeys)[0])


@pytest.fixture(params=["readings", "journeys"])
def timed(request):
    """A planner of each kind, which a test may update."""
    return copy.copy(request.getfixturevalue(f"on_{request.param}"))


@pytest.fixture(scope="session")
def later_trips(town):
    """Asks for random trips at the times of some readings, and adds what was read along each."""

    def ask(planner, later, n=3000, *, timed=True, **options):
        rng, seen = np.random.default_rng(1), later.pivot(index="time", columns="edge")["cost"]
        pairs, times = rng.choice(town.node_ids, (n, 2)), rng.integers(len(seen), size=n)
        routes = planner.routes(pairs, depart=seen.index[times] if timed else None, **options)
        costs = seen[town.edge_ids].to_numpy()
        true = [
            costs[t, town.edge_positions(e)].sum()
            for t, e in zip(times, routes["edges"], strict=True)
        ]
        routes = routes.assign(true=true, day=seen.index[times].day).query("true > 0")
        return routes.assign(covered=routes["true"].between(routes["lower"], routes["upper"]))

    return ask


@pytest.fixture(scope="session")
def covers():
    """Whether coverage is within three standard errors of a level, counting days as the sample."""

    def near(routes, level=0.9, over=0.04):
        daily = routes.groupby("day")["covered"].mean()
        error = 3 * daily.std() / np.sqrt(len(daily))
        return level - error <= routes["covered"].mean() <= level + over + error

    return near


class Motorways:
    """Generated long roads with a sharp morning peak and lasting jams, read every 15 minutes."""

    def __init__(self, n_days=28):
        self.network = replace(network := generate_region(120), unit="s").hide(network.known)
        self.times = pd.date_range("2025-03-03", periods=96 * n_days, freq="15min")
        rng, n = np.random.default_rng(0), network.n_edges
        hour, works = self.times.hour + self.times.minute / 60, self.times.day_of_week < 5
        peak = np.outer(works * (hour >= 7) * (hour < 9), rng.uniform(0, 1.2, n))
        jams, shocks = np.zeros((2, len(self.times), n))
        shocks += rng.normal(0, 0.04, jams.shape) + 0.8 * (rng.random(jams.shape) < 0.004)
        shocks += rng.normal(0, 0.015, (len(self.times), 1))
        for step in range(1, len(jams)):
            jams[step] = 0.88 * jams[step - 1] + shocks[step]
        self.costs = 600 * network.label / network.label.mean() * np.exp(peak + jams)
        frame = pd.DataFrame(self.costs, self.times, network.edge_ids)
        frame = frame.rename_axis(index="time", columns="edge").stack().rename("seconds")
        self.readings = frame.reset_index()
        self.today = pd.Timestamp("2025-03-24")

    def between(self, start, end):
        return self.readings[self.readings["time"].between(start, end, inclusive="left")]

    def drive(self, edges, depart):
        """The seconds that a trip takes, by the reading of each edge as it is entered."""
        spent, start = 0.0, (depart - self.times[0]).total_seconds()
        for edge in self.network.edge_positions(edges):
            spent += self.costs[int((start + spent) // 900), edge]
        return spent


@pytest.fixture(scope="session")
def motorways():
    return Motorways()


@pytest.fixture(scope="session")
def on_motorways(motorways):
    past = motorways.between("2025-03-03", motorways.today)
    planner = RoutePlanner(random_state=0, holidays=["2025-04-18"])
    return planner.fit(motorways.network, observations=past)


@pytest.fixture(scope="session")
def trips(motorways):
    pairs = np.random.default_rng(0).choice(motorways.network.node_ids, (400, 2))
    return pairs[pairs[:, 0] != pairs[:, 1]]


@pytest.fixture(scope="session")
def later_times():
    def draw(n, seed=0, days=6):
        minutes = np.random.default_rng(seed).integers(days * 1440, size=n)
        return pd.Timestamp("2025-03-24") + pd.to_timedelta(minutes, "min")

    return draw


@pytest.fixture(scope="session")
def chain():
    """Fits roads in a row, whose two-hourly readings are near ``seconds(edge, times)``."""

    def fit(seconds, days=14, start="2025-03-03", **options):
        times, rng = pd.date_range(start, periods=24 * days, freq="h"), np.random.default_rng(0)
        readings = pd.concat(
            pd.DataFrame({"edge": edge, "time": times, "seconds": seconds(edge, times)})
            for edge in range(2)
        )
        readings["seconds"] *= rng.lognormal(0, options.pop("noise", 0.01), len(readings))
        roads = Network.from_frames(pd.DataFrame({"source": [0, 1], "target": [1, 2]}))
        if "timezone" in options:
            zone = options.pop("timezone")
            readings["time"] = readings["time"].dt.tz_localize(zone)
        # Periods of two hours leave room for a trip inside one.
        readings = readings[readings["time"].dt.hour % 2 == 0]
        return RoutePlanner(random_state=0, **options).fit(roads, observations=readings.dropna())

    return fit


@pytest.fixture(scope="session")
def table_of():
    """Makes a table by hand, with every day alike. A typical cost is half the expected one.

    ``ends`` has each edge's nodes, and ``changes`` the costs in slots that are not ``baseline``.
    """

    def make(ends, baseline, changes=None, *, n_slots=24, unit="s"):
        network = Network.from_frames(pd.DataFrame(ends, columns=["source", "target"]))
        periods = Periods(1, n_slots)
        times = np.datetime64(0, "s") + periods.slot_seconds * np.arange(2 * n_slots)

        def at(period):
            centre = np.array((changes or {}).get(period, baseline), float)
            return PeriodCosts(centre, centre / 2, centre / 10, 0 * centre, 0.0)

        costs = SimpleNamespace(periods=periods, known=np.ones(len(ends), bool), at=at)
        errors = TripErrors.alike(ErrorModel.independent(link_factors(network)))
        return CostTable(network, Clock.of(times, periods, None), costs, unit, errors)

    return make
