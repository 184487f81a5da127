import numpy as np
import pandas as pd
import pytest

from cia_graph import CoverageWarning, InputError, RoutePlanner, generate_journeys, generate_traces


def judged(routes, later):
    inside = later["cost"].between(routes["lower"], routes["upper"])
    return routes.assign(covered=inside, day=later["time"].dt.day)


def constant(**options):
    return RoutePlanner(model="constant", random_state=0, **options)


@pytest.mark.parametrize("side", ["both", "upper"])
def test_later_journeys_are_covered(on_journeys, journeys, split_in_time, covers, side):
    later = split_in_time(journeys)[1]
    routes = on_journeys.intervals(later.rename(columns={"time": "depart"}), side=side)
    assert covers(judged(routes, later))


@pytest.mark.slow
def test_with_ends_alone_the_detours_are_in_the_interval(town, bare, split_in_time, covers):
    past, later = split_in_time(generate_journeys(town, 4000, days=35, record="coordinates"))
    planner = constant().fit(bare, journeys=past)
    routes = planner.routes(later.rename(columns={"time": "depart"}))
    assert covers(judged(routes, later))
    assert (routes["source_distance"] >= 0).all()
    assert "whichever way" in routes.attrs["guarantee"]["sentence"]
    assert "no journey's path" in str(planner.intervals([routes["nodes"].iloc[0]]).attrs)


@pytest.mark.slow
def test_a_chosen_route_must_also_hold_for_the_drivers_between_its_ends(town, bare, split_in_time):
    trips = generate_journeys(town, 3000, days=35)
    steps = trips["edges"].str.split()
    # Every other driver goes out and back first, which no chosen route does.
    back = dict(zip(zip(town.tail, town.head, strict=True), town.edge_ids.astype(str), strict=True))
    first = town.edge_positions(steps.str[0])
    returns = pd.Series(
        [back.get(ends) for ends in zip(town.head[first], town.tail[first], strict=True)]
    )
    loops = returns.notna() & (trips.index % 2 == 0)
    detour = (steps.str[0] + " " + returns + " ") * 4
    trips.loc[loops, "edges"] = detour + trips["edges"]
    trips.loc[loops, "cost"] += 8 * town.label[first][loops]
    past, later = split_in_time(trips)
    planner = constant().fit(bare, journeys=past)
    ends = planner.intervals(later)[["source", "target"]]
    chosen = planner.routes(ends, side="upper", depart=later["time"]).query("estimate > 0")
    as_given = planner.intervals(chosen[["edges", "depart"]], side="upper")
    cost, error = later["cost"][chosen.index], 3 * np.sqrt(0.09 / len(chosen))
    assert (cost <= as_given["upper"]).mean() < 0.9 - error < (cost <= chosen["upper"]).mean()


def test_the_theorem_is_claimed_only_for_a_split_within_the_days_seen(
    bare, journeys, split_in_time, on_journeys
):
    past, later = split_in_time(journeys)
    planner, paths = constant(method="split").fit(bare, journeys=past), past[["edges"]].head(3)

    def basis(planner, depart):
        return planner.intervals(paths, depart=depart).attrs["guarantee"]["basis"]

    assert basis(planner, "2025-03-12 08:00") == basis(planner, None) == "theorem"
    assert basis(planner, "2025-04-02 08:00") == "measurement"
    assert basis(on_journeys, "2025-03-12 08:00") == "measurement"
    assert planner.guarantee().basis == "measurement"
    assert basis(planner.update(journeys=later.head(100)), "2025-03-12 08:00") == "measurement"


@pytest.mark.slow
def test_a_split_covers_exchangeable_journeys(bare, journeys):
    shuffled = journeys.sample(frac=1, random_state=0)
    planner, rest = constant(method="split").fit(bare, journeys=shuffled[:3000]), shuffled[3000:]
    covered = judged(planner.intervals(rest, depart=rest["time"]), rest)["covered"]
    assert covered.mean() == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 800 + 0.09 / 2000))


@pytest.mark.parametrize("n", [1, 2, 12])
def test_too_few_journeys_say_how_many_are_needed(bare, journeys, n):
    with pytest.warns(CoverageWarning, match=rf"about \d+ journeys, and there are {n}\b"):
        planner = RoutePlanner(random_state=0).fit(bare, journeys=journeys[::300][:n])
    with pytest.warns(CoverageWarning, match="unbounded"):
        route = planner.route(1, 60)
    assert (route.lower, route.upper) == (0, np.inf)
    assert 0 < route.estimate < np.inf


@pytest.mark.slow
def test_questions_unlike_the_journeys_are_marked(town, bare, journeys):
    steps = journeys["edges"].str.split()
    x = town.coordinates[town.tail, 0]
    is_west = np.array([x[town.edge_positions(path)].max() < np.median(x) for path in steps])
    by_day = journeys["time"].dt.hour.between(7, 19)
    seen = journeys[is_west & by_day & (steps.map(len) <= 8)]
    planner = constant().fit(bare, journeys=seen)
    is_east = np.array([x[town.edge_positions(path)].min() > np.median(x) for path in steps])

    def unusual(rows, depart="2025-04-01 12:00"):
        return planner.intervals(rows, depart=depart)["unusual"].mean()

    assert unusual(seen) == 0
    assert unusual(journeys[is_east]) == unusual(journeys[steps.map(len) > 12]) == 1
    with pytest.warns(CoverageWarning, match="no data for departures such as Tuesday 03:00"):
        assert unusual(seen, "2025-04-01 03:00") == 1


@pytest.mark.slow
def test_readings_beside_journeys_inform_the_edges(town, bare, journeys, readings):
    few = journeys[::25]
    alone, both = (
        constant().fit(bare, journeys=few, observations=observations).edges()["estimate"]
        for observations in (None, readings.head(20_000))
    )
    assert np.log(both / town.label).std() < 0.7 * np.log(alone / town.label).std()


def test_what_journeys_cannot_take_is_refused(bare, journeys, on_journeys, readings):
    with pytest.raises(InputError, match="default, gnn, ridge, constant"):
        RoutePlanner(model="trees").fit(bare, journeys=journeys)
    with pytest.raises(InputError, match="calibrated on themselves"):
        RoutePlanner().fit(bare, journeys=journeys, trips=[(1, 2)])
    with pytest.raises(InputError, match="update it with journeys alone"):
        on_journeys.update(observations=readings)


@pytest.mark.slow
def test_traces_fit_and_update_a_planner(town, bare, covers):
    past, day = (
        generate_traces(town, n, days=days, start=start, every=60)
        for n, days, start in ((900, 21, "2025-03-03"), (40, 1, "2025-03-24"))
    )
    planner = constant().fit(bare, traces=past).update(traces=day)
    assert (planner.unit, planner.summary()["last"][:10]) == ("s", "2025-03-24")
    later = generate_journeys(town, 800, days=14, start="2025-03-25", record="coordinates")
    routes = planner.routes(later.rename(columns={"time": "depart"}))
    assert covers(judged(routes, later.assign(cost=60 * later["cost"])))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "upper", "ends"),
    [(8, 0, "two different ends"), (9, 18, "ends"), (99, 99, "ends")],
)
def test_round_trips_are_bounded_and_promised_only_if_there_are_enough(town, bare, n, upper, ends):
    trips, node = generate_journeys(town, 400, record="ends"), town.node_ids[0]
    trips = pd.concat([trips, trips[:n].assign(source=node, target=node, cost=10.0 + np.arange(n))])
    route = constant().fit(bare, journeys=trips).route(node, node)
    assert (route.estimate, route.upper) == (0, upper)
    assert f"between {ends} like" in str(route.guarantee)


@pytest.mark.slow
def test_holidays_are_kept_out_of_the_working_days(town, bare):
    trips = generate_journeys(town, 1500, days=14)
    wednesday = trips["time"].dt.day_of_week == 2
    trips = trips.assign(cost=trips["cost"].mask(wednesday, trips["cost"] / 2))
    baseline = [
        constant(holidays=dates)
        .fit(bare, journeys=trips)
        .edges(depart="2025-03-19 12:00")["estimate"]
        .sum()
        for dates in (None, ["2025-03-05", "2025-03-12"])
    ]
    assert baseline[1] > 1.3 * baseline[0]
