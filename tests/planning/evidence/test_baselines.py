from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from cia_graph import generate_journeys, generate_readings, read_journeys, read_observations
from cia_graph.io.archive import Parts, read_archive, write_archive
from cia_graph.io.records.records import Observations
from cia_graph.models.periods import Calendar
from cia_graph.network.paths import Paths
from cia_graph.planning.evidence.baselines import (
    RESTS_ON,
    baseline_methods,
    unpack_baseline_methods,
)

PATHS = Paths.from_lists([[0, 1], [5, 6, 7]])
DEPART = np.array(["2025-04-01T08:10", "NaT"], "datetime64[s]")


def two_links(costs):
    rows = [(edge, f"2025-01-{at}", both[edge]) for at, both in costs.items() for edge in (0, 1)]
    edge, time, cost = zip(*rows, strict=True)
    return Observations(np.array(edge), np.array(time, "datetime64[s]"), np.array(cost), unit="min")


def figures(methods, paths=PATHS, depart=DEPART, alpha=0.2):
    return np.array(list(methods.intervals(paths, depart, alpha, "both").values()))


@pytest.fixture(scope="module")
def readings(town):
    return read_observations(generate_readings(town, days=10), town)


@pytest.fixture(scope="module")
def journeys(town):
    return read_journeys(generate_journeys(town, 500, days=10), town)


def test_a_case_worked_on_paper(town):
    # Monday to Wednesday at 8, when the two links are slow together; and what must not count.
    costs = {"06T08": (1, 10), "07T08": (2, 12), "08T08": (3, 14), "08T17": (50, 50)}
    methods = baseline_methods(two_links(costs | {"11T08": (90, 90)}), town, Calendar())
    normal, bonferroni = norm.ppf(0.75) * np.sqrt(1 + 4), norm.ppf(0.875) * (1 + 2)
    expected = [
        [14, 14 - normal, 14 + normal],
        [14, 14 - bonferroni, 14 + bonferroni],
        [14, 11, 17],
    ]
    np.testing.assert_allclose(figures(methods, alpha=0.5)[..., 0], expected, rtol=2e-3)
    at_any_time = figures(methods, PATHS.take([0]), DEPART[1:])[0, 0]
    assert at_any_time == pytest.approx((11 + 14 + 17 + 100 + 180) / 5, rel=2e-3)


def test_like_days_follow_the_countrys_week(town):
    readings = two_links({"09T08": (1, 1), "10T08": (9, 9), "12T08": (3, 3)})  # Thu, Fri and Sun.
    rests_on_friday = Calendar(week=(1, 2, 3, 4, 6, 5, 0))
    for calendar, mean in ((Calendar(), 10), (rests_on_friday, 4)):
        on_a_tuesday = figures(baseline_methods(readings, town, calendar))[0, 0, 0]
        assert on_a_tuesday == pytest.approx(mean, rel=2e-3)


def test_a_link_is_taken_at_the_hour_that_it_is_entered(town):
    costs = {"06T08": (60, 1), "06T09": (1, 20), "07T08": (60, 1), "07T09": (1, 20)}
    assert figures(baseline_methods(two_links(costs), town, Calendar()))[0, 0, 0] == pytest.approx(
        80, rel=2e-3
    )


def test_an_unread_link_goes_at_the_speed_of_the_others(town):
    methods = baseline_methods(two_links({"06T08": (2, 4), "07T08": (2, 4)}), town, Calendar())
    estimate, _, upper = figures(methods, Paths.from_lists([[0, 1, 2], [2]]), DEPART[[0, 0]])[0]
    length = town.features["length"].to_numpy()
    assert estimate[0] == pytest.approx(6 * length[:3].sum() / length[:2].sum(), rel=2e-3)
    assert np.isnan(estimate[1])
    assert upper[1] == np.inf


@pytest.mark.parametrize("kind", ["readings", "journeys"])
def test_records_may_come_in_pieces_and_be_saved(town, kind, request, tmp_path):
    records = request.getfixturevalue(kind)
    whole, half = baseline_methods(records, town, Calendar()), len(records) * 11 // 20
    pieces = baseline_methods(records.take(slice(half)), town, Calendar()).adding(
        records.take(slice(half, None))
    )
    # Like journeys are found on a grid that the first piece sets.
    np.testing.assert_allclose(figures(pieces)[0], figures(whole)[0], rtol=5e-3)
    write_archive(tmp_path / "a", {"format": "a", "version": 1}, whole.pack())
    arrays = read_archive(tmp_path / "a", "a", 1)[1]
    np.testing.assert_array_equal(
        figures(unpack_baseline_methods(town, Calendar(), Parts(arrays))), figures(whole)
    )
    assert whole.intervals(PATHS, DEPART, 0.1, "upper").keys() <= RESTS_ON.keys()
    assert unpack_baseline_methods(town, Calendar(), Parts({})) is None
    with pytest.raises(ValueError, match="reshape"):
        unpack_baseline_methods(
            town, Calendar(), Parts(arrays | {"usual/values": np.zeros(1, int)})
        )


def test_what_is_kept_is_bounded(town, readings, journeys):
    def size(records, **options):
        return (
            len(baseline_methods(records, town, Calendar(), **options).pack()["usual/values"]) * 4
        )

    denser = read_observations(generate_readings(town, days=10, every=10), town)
    assert size(denser) == size(readings) > 100_000 >= size(readings, most=100_000)
    assert size(journeys) > 2000 >= size(journeys, most=2000)


def test_no_journey_keeps_its_date_or_its_place_in_the_order(town, journeys):
    weeks = np.random.default_rng(0).integers(50, size=len(journeys)) * np.timedelta64(7, "D")
    moved = replace(journeys, time=journeys.time + weeks)
    kept = [
        baseline_methods(records, town, Calendar()).rows
        for records in (journeys, moved.take(np.argsort(moved.time)))
    ]
    np.testing.assert_array_equal(*kept)
