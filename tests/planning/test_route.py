from dataclasses import fields, replace

import pandas as pd
import pytest

from cia_graph import Route


def test_a_planners_route_has_every_field(planner):
    route = planner.route(1, 90)
    rebuilt = Route(**{field.name: getattr(route, field.name) for field in fields(Route)})
    pd.testing.assert_frame_equal(rebuilt.to_frame(), planner.routes([(1, 90)]), check_dtype=False)


@pytest.mark.parametrize(
    ("depart", "arrive_by", "words"),
    [
        (None, None, ""),
        ("2025-04-01 08:12", None, ", leaving Tue 2025-04-01 08:12"),
        ("2025-04-01 08:12", "2025-04-01 09:00", ", leave Tue 2025-04-01 08:12 to arrive by 09:00"),
        (
            "2025-04-01 23:22",
            "2025-04-02 00:10",
            ", leave Tue 2025-04-01 23:22 to arrive by Wed 2025-04-02 00:10",
        ),
        (None, "2025-04-01 09:00", ", to arrive by Tue 2025-04-01 09:00"),
    ],
)
def test_a_route_says_its_times_and_unit(planner, depart, arrive_by, words):
    route = replace(
        planner.route(1, 90, side="upper"),
        estimate=41.02,
        upper=47.31,
        unit="min",
        depart=depart and pd.Timestamp(depart),
        arrive_by=arrive_by and pd.Timestamp(arrive_by),
    )
    assert str(route) == f"1 → 90{words}: about 41.0 min, at most 47.3 (90%)"
