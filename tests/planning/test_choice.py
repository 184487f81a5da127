"""Choosing routes, on costs that stand still and through time."""

import heapq

import numpy as np
import pandas as pd
import pytest

TUESDAY = pd.Timestamp("2025-03-25")
MINUTE = pd.Timedelta("1min")
FIGURES = ["estimate", "lower", "upper"]


def test_the_chosen_route_is_near_a_time_dependent_dijkstras(on_motorways, motorways, trips):
    network, ticks = motorways.network, pd.date_range(TUESDAY, periods=96, freq="15min")
    costs = np.array([on_motorways.edges(depart=tick)["estimate"] for tick in ticks])

    def dijkstra(source, target, start):
        queue, settled = [(start, source)], set()
        while (reached := heapq.heappop(queue))[1] != target:
            time, node = reached
            if node not in settled and (node == source or network.through[node]):
                settled.add(node)
                for edge in np.flatnonzero(network.tail == node):
                    cost = np.interp(time, 450 + 900 * np.arange(96), costs[:, edge])
                    heapq.heappush(queue, (time + cost, network.head[edge]))
        return reached[0] - start

    ratios = []
    for (source, target), tick in zip(trips[:150], np.resize(np.arange(22, 38), 150), strict=True):
        found = on_motorways.route(source, target, depart=ticks[tick]).estimate
        ratios.append(found / dijkstra(*network.node_positions([source, target]), 900.0 * tick))
    assert np.median(ratios) == pytest.approx(1, abs=1e-5)
    assert np.mean(ratios) < 1.005


@pytest.mark.parametrize("options", [{}, {"objective": "reliable"}])
@pytest.mark.parametrize("live", [False, True])
def test_a_matrix_a_batch_and_one_route_agree(on_motorways, motorways, options, live):
    planner, depart = on_motorways, TUESDAY + pd.Timedelta("06:22:10")
    if live:
        planner = planner.live(motorways.between(TUESDAY, TUESDAY + 360 * MINUTE))
    matrix = planner.matrix(motorways.network.node_ids[::3], depart=depart, **options)
    rows = planner.routes(matrix[["source", "target"]], depart=depart, **options)
    pd.testing.assert_frame_equal(matrix, rows[matrix.columns], rtol=1e-9)
    for row in rows[::7].itertuples():
        route = planner.route(row.source, row.target, depart=depart, **options)
        assert route.edges == row.edges
        assert [getattr(route, own) for own in FIGURES] == pytest.approx(
            [getattr(row, own) for own in FIGURES]
        )
