import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cia_graph import (
    DataWarning,
    InputError,
    Network,
    generate_city,
    generate_journeys,
    generate_traces,
    match_traces,
    read_journeys,
)
from cia_graph.io.records import blocks
from cia_graph.io.records.traces import journeys_of_traces
from cia_graph.io.tables.delimited import to_csv
from cia_graph.network import matching

START = pd.Timestamp("2024-03-05 10:00")


@pytest.fixture(scope="module")
def city():
    return generate_city()


@pytest.fixture(scope="module")
def fixes(city):
    """Three trips, without the fix on arrival, so that all steps are of 15 s."""
    fixes = generate_traces(city, 3).round({"x": 6, "y": 6})
    return fixes[fixes.duplicated("trip", keep="last")].reset_index(drop=True)


@pytest.fixture(scope="module")
def clean(city, fixes):
    return match_traces(city, fixes)


@pytest.fixture(scope="module")
def road():
    """Ten edges of 1 km, from west to east."""
    nodes = pd.DataFrame({"id": range(11), "x": np.arange(11) * 1000.0, "y": 5000.0})
    return Network.from_frames(pd.DataFrame({"u": range(10), "v": range(1, 11)}), nodes)


def drive(seconds, metres, **columns):
    """A fix every 10 s on the road, at a steady speed between the times given."""
    steps = np.arange(0, seconds[-1] + 1, 10)
    time, x = START + pd.to_timedelta(steps, "s"), np.interp(steps, seconds, metres)
    return pd.DataFrame({**columns, "time": time, "x": x, "y": 5000.0})


def assert_alike(found, clean):
    assert found["edges"].tolist() == clean["edges"].tolist()
    assert found["time"].dt.tz_localize(None).tolist() == clean["time"].tolist()
    assert found["duration_s"].tolist() == clean["duration_s"].tolist()


def warned(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        return match_traces(*arguments, **options), "\n".join(
            str(warning.message) for warning in caught
        )


# The noisiest case gets about 0.97 of some 370 edges, so it is allowed two standard errors.
@pytest.mark.parametrize(
    ("every", "noise", "least"), [(1, 5, 0.97), (15, 25, 0.952), (60, 10, 0.97)]
)
def test_generated_trips_are_recovered_with_their_noise(city, every, noise, least):
    truth = generate_journeys(city, 30)
    found, _ = warned(city, generate_traces(city, 30, every=every, noise=noise))
    assert found["trip"].tolist() == list(range(30))
    pairs = [
        (set(map(str, matched)), set(true.split()))
        for matched, true in zip(found["edges"], truth["edges"], strict=True)
    ]
    assert sum(len(a & b) for a, b in pairs) > least * sum(len(a | b) for a, b in pairs)
    assert found["duration_s"].to_numpy() == pytest.approx(60 * truth["cost"], abs=1)
    assert found.attrs["noise"] == pytest.approx(noise, rel=0.2)


def test_end_edges_are_driven_in_part(road):
    trace = drive([0, 220], [750, 2950])
    (row,) = match_traces(road, trace).itertuples()
    assert (row.edges, row.first_share, row.last_share) == ([0, 1, 2], 0.25, 0.95)
    assert (row.length_m, row.duration_s, row.travel_time_s) == (2200, 220, 300)
    journeys = journeys_of_traces(trace, road)
    assert (journeys.paths[0].tolist(), journeys.cost[0]) == ([1, 2], 220)
    assert journeys_of_traces(journeys, road) is journeys


def test_what_is_written_reads_as_journeys(city, clean, tmp_path):
    (path := tmp_path / "journeys.csv").write_text(to_csv(clean))
    for journeys in (read_journeys(path, city), read_journeys(clean, city)):
        assert [city.edge_ids[path].tolist() for path in journeys.paths] == clean["edges"].tolist()
        assert (journeys.cost.tolist(), journeys.unit) == (clean["travel_time_s"].tolist(), "s")


def test_taking_journeys_takes_their_timings(city, fixes):
    journeys = journeys_of_traces(fixes, city)
    taken = journeys.take(np.array([2, 0]))
    assert taken.timings.durations.tolist() == taken.cost.tolist() == journeys.cost[[2, 0]].tolist()


def test_rows_in_any_order_under_other_names_in_many_blocks(
    city, fixes, clean, tmp_path, monkeypatch
):
    monkeypatch.setattr(blocks, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(matching, "BATCH_FIXES", 10)
    other = fixes.set_axis(["Vehicle ID", "GPS time", "gps_lon", "gps_lat"], axis=1)
    other.sample(frac=1, random_state=0).to_csv(path := tmp_path / "fixes.csv", index=False)
    found = match_traces(city, path, n_jobs=2)
    assert_alike(found, clean)
    assert found["vehicle"].tolist() == [0, 1, 2]


def test_columns_can_be_named(city, fixes, clean):
    other = fixes.set_axis(list("abcd"), axis=1)
    with pytest.raises(InputError, match="--column x=NAME"):
        match_traces(city, other)
    assert_alike(match_traces(city, other, columns={"trip": "a", "x": "c", "y": "d"}), clean)


def test_gpx_in_a_file_or_a_folder(city, fixes, clean, tmp_path):
    def gpx(*trips):
        point = '<trkpt lat="{y}" lon="{x}"><time>{time:%Y-%m-%dT%H:%M:%S}Z</time></trkpt>'
        tracks = (
            "".join(point.format(**row) for row in trip_fixes.to_dict("records"))
            for trip_fixes in trips
        )
        body = "".join(f"<trk><name>van</name><trkseg>{track}</trkseg></trk>" for track in tracks)
        return f'<gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'

    trips = [trip_fixes for _, trip_fixes in fixes.groupby("trip")]
    (tmp_path / "a.gpx").write_text(gpx(*trips[:2]))
    (tmp_path / "b.GPX").write_text(gpx(trips[2]))
    assert_alike(match_traces(city, tmp_path), clean)
    local = match_traces(city, tmp_path / "b.GPX", timezone="+02:00")["time"][0]
    assert local.tz_localize(None) == clean["time"][2] + pd.Timedelta(hours=2)
    (tmp_path / "a.gpx").write_text('<gpx><rte><rtept lat="1" lon="2"/></rte></gpx>')
    with pytest.raises(InputError, match="no track points with times"):
        match_traces(city, tmp_path / "a.gpx")


def test_a_row_a_trip_as_in_porto(city, fixes, clean, tmp_path):
    rows = [
        (
            trip,
            int(trip_fixes["time"].iloc[0].timestamp()),
            False,
            json.dumps(trip_fixes[["x", "y"]].to_numpy().tolist()),
        )
        for trip, trip_fixes in fixes.groupby("trip")
    ]
    _, time, _, line = rows[0]
    rows += [(7, time, False, "[]"), (8, time, True, line), (9, time, False, line[:-12])]
    porto = pd.DataFrame(rows, columns=["TRIP_ID", "TIMESTAMP", "MISSING_DATA", "POLYLINE"])
    porto.to_csv(path := tmp_path / "train.csv", index=False)
    found, said = warned(city, path)
    assert_alike(found, clean)
    for reason in ("having no place", "missing points", "an unreadable place"):
        assert f"Set aside for {reason}: 1 of" in said

    lists = (
        porto[:3]
        .assign(POLYLINE=porto["POLYLINE"][:3].map(json.loads))
        .drop(columns="MISSING_DATA")
    )
    assert "taken to be 15 s apart" in warned(city, lists)[1]
    assert match_traces(city, lists, step=30)["duration_s"].equals(2 * clean["duration_s"])


def test_bad_fixes_are_counted_by_cause_and_change_nothing(city, fixes, clean):
    def beside(row, **changes):
        return fixes[row : row + 1].assign(
            time=lambda frame: frame["time"] + pd.Timedelta(seconds=2), **changes
        )

    elsewhere = fixes[:5].assign(trip=9, x=fixes["x"] + 1)
    bad = [fixes[3:5], beside(6, x=0.0, y=0.0), beside(9, y=40.1), beside(12, x=np.nan), elsewhere]
    found, said = warned(city, pd.concat([fixes, *bad]), noise=clean.attrs["noise"])
    assert_alike(found, clean)
    causes = [
        "repeated time: 2",
        "impossible place: 1",
        "jumps: 1",
        "no place: 1",
        "off the map: 5",
    ]
    assert [cause for cause in causes if cause not in said] == []


def test_a_day_is_cut_at_a_stop_but_not_at_a_wait_or_a_queue(road):
    seconds, metres = [0, 100, 220, 820, 900, 1800, 2000], [0, 1000, 1000, 1300, 3000, 3000, 6000]
    found, said = warned(road, drive(seconds, metres, van="=A"))
    assert found[["vehicle", "piece", "duration_s"]].to_numpy().tolist() == [
        ["=A", 1, 900],
        ["=A", 2, 200],
    ]
    assert "within 50 m for 5 min or more" in said
    assert "standing at a stop: 89 of 201" in said
    assert len(match_traces(road, drive(seconds, metres), stop=1000)) == 1


def test_a_gap_ends_a_vehicles_trip_sooner_than_a_named_one(road):
    trace = drive([0, 900], [0, 9000], vehicle=1).drop(range(20, 60))
    found, said = warned(road, trace)
    assert found["edges"].tolist() == [[0, 1], [6, 7, 8]]
    assert "no fix for over 5 min" in said
    assert len(match_traces(road, trace.rename(columns={"vehicle": "trip"}))) == 1


def test_a_trace_that_leaves_the_map_gives_the_pieces_on_it(road):
    trace = drive([0, 900], [0, 9000])
    trace.loc[30:49, "y"] += 400
    found, said = warned(road, trace)
    assert found["edges"].tolist() == [[0, 1, 2], [5, 6, 7, 8]]
    assert "off the map: 20 of 91" in said


def test_a_change_of_the_clocks_takes_no_time(road):
    trace = drive([0, 600], [0, 6000])
    instants = (trace["time"] - START + pd.Timestamp("2024-03-31 00:55Z")).dt.tz_convert("CET")
    for times, zone in ((instants, None), (instants.dt.tz_localize(None), "CET")):
        found = match_traces(road, trace.assign(time=times), timezone=zone)
        assert (found["duration_s"].tolist(), found["time"][0]) == ([600], instants[0])


def test_a_projected_network_takes_degrees_or_its_own_coordinates(road):
    from pyproj import Transformer

    shift, trace = np.array([500_000, 6_200_000]), drive([0, 300], [500, 3500])
    placed = replace(road, coordinates=road.coordinates + shift, crs="EPSG:32632")
    points = trace[["x", "y"]].to_numpy().T + shift[:, None]
    for x, y in (points, Transformer.from_crs(32632, 4326, always_xy=True).transform(*points)):
        assert match_traces(placed, trace.assign(x=x, y=y))["edges"].tolist() == [[0, 1, 2, 3]]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda fixes: fixes.assign(x=fixes["y"], y=fixes["x"]),
            "Latitude and longitude look swapped",
        ),
        (
            lambda fixes: fixes.assign(x=fixes["x"] + 3),
            "another place.* around -3[12].* between -35",
        ),
        (lambda fixes: fixes.assign(x=fixes["x"] * 1e6, y=fixes["y"] * 1e6), "other coordinates"),
        (lambda fixes: fixes.assign(trip=fixes.index.astype(str) + "a"), "a single fix"),
        (lambda fixes: fixes.assign(x=fixes["x"][0], y=fixes["y"][0]), "stand still"),
        (lambda fixes: fixes.assign(x="east"), "not a coordinate"),
        (lambda fixes: fixes.assign(x=0.0, y=0.0), "is at 0,0"),
    ],
)
def test_a_file_in_which_little_matches_gives_the_cause(city, fixes, spoil, cause):
    with pytest.raises(InputError, match=cause):
        match_traces(city, spoil(fixes))


def test_vehicles_that_are_not_told_apart(city):
    fixes = generate_traces(city, 20)
    since = fixes["time"] - fixes.groupby("trip")["time"].transform("first")
    mixed = fixes.assign(time=START + since + pd.to_timedelta(fixes["trip"] % 15, "s"))
    with pytest.raises(InputError, match="--column vehicle=NAME"):
        match_traces(city, mixed.rename(columns={"trip": "lorry"}))


def test_bad_arguments(city, fixes):
    with pytest.raises(InputError, match="no coordinates"):
        match_traces(replace(city, coordinates=None), fixes)
    with pytest.raises(InputError, match="stop must be a number above 0"):
        match_traces(city, fixes, stop="5min")
    with pytest.raises(InputError, match="must be a Network"):
        match_traces(fixes, city)


def test_real_tracks_match_their_known_routes(real_data):
    edges, nodes, tracks, truth = (
        pd.read_csv(real_data / "gps-tracks" / f"{name}.csv.gz", nrows=15_000).query("trip == 0")
        for name in ("edges", "nodes", "traces", "truth")
    )
    network = Network.from_frames(edges.drop(columns="trip"), nodes.drop(columns="trip"))
    tracks["time"] = START + pd.to_timedelta(tracks["seconds"], "s")
    true = set(truth["edge"])
    for every in (1, 30):
        found = set(warned(network, tracks[::every])[0]["edges"].sum())
        both, either = (
            edges.set_index("edge")["length"][list(links)].sum()
            for links in (found & true, found | true)
        )
        assert both > 0.98 * either
