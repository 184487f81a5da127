import numpy as np
import pandas as pd
import pytest

from cia_graph import read_network
from cia_graph.errors import DataWarning, EmptyTableError, InputError
from cia_graph.io.records import blocks
from cia_graph.io.records.observations import read_observations

pytestmark = pytest.mark.filterwarnings("error")


def rows(found, roads):
    ends = (roads.node_ids[end[found.edge]] for end in (roads.tail, roads.head))
    return list(zip(*ends, found.time.astype(str), found.cost.round(6), strict=True))


def hourly(n=100, edge=10, start="2024-03-04"):
    cost = np.random.default_rng(edge).uniform(60, 90, n).round(1)
    return pd.DataFrame(
        {"edge": edge, "time": pd.date_range(start, periods=n, freq="h"), "cost": cost}
    )


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("edge,time,cost\n30,2024-03-25 09:00,200\n10,2024-03-25 08:00,100\n", {}),
        ("Link ID;Timestamp;Time\n10;25.03.2024 08:00;100,0\n30;25.03.2024 09:00;200,0\n", {}),
        ("id,u,v,date,hour,travel_time\n1,1,2,2024-03-25,8,100\n2,3,4,2024-03-25,9,200\n", {}),
        ("edge,date,time,cost\n10,3/25/24,8:00 AM,100\n30,3/25/24,9:00 AM,200\n", {}),
        ("edge,day,hour,cost\n10,20240325,08:00-09:00,100\n30,20240325,09:00-10:00,200\n", {}),
        ("edge,year,month,day,hour,cost\n10,2024,3,25,8,100\n30,2024,3,25,9,200\n", {}),
        ("edge,seen,cost,remark\n10,2024-03-25 08:00,100,wet\n30,2024-03-25 09:00,200,\n", {}),
        ("time,10,30\n2024-03-25 08:00,100,\n2024-03-25 09:00,,200\n", {"unit": "s"}),
        ("edge,time,speed_kph\n10,2024-03-25 08:00,36\n30,2024-03-25 09:00,18\n", {}),
        ("edge,time,speed\n10,2024-03-25 08:00,10\n30,2024-03-25 09:00,5\n", {"unit": "m/s"}),
        ("edge,time,duration\n10,2024-03-25 08:00,0:01:40\n30,2024-03-25 09:00,0:03:20\n", {}),
        ("edge,time,cost\n10,1711350000,100\n30,1711353600,200\n", {"timezone": "CET"}),
        (
            "a,b,c,d\n10,1711353600,100,7\n30,1711357200,200,7\n10,1711357200,-1,7\n",
            {"columns": {"id": "a", "time": "b"}, "target": "c", "missing": [-1]},
        ),
    ],
)
def test_every_layout_gives_the_same_readings(write, roads, text, options):
    found = read_observations(write("r.csv", text), roads, **options)
    assert rows(found, roads) == [
        (1, 2, "2024-03-25T08:00:00", 100),
        (3, 4, "2024-03-25T09:00:00", 200),
    ]


def test_frames_parquet_and_excel_agree(roads, tmp_path):
    frame = hourly(5)
    frame.to_parquet(tmp_path / "r.parquet")
    frame.to_excel(tmp_path / "r.xlsx", index=False)
    as_durations = frame.assign(cost=pd.to_timedelta(frame["cost"], unit="s")).set_index("time")
    expected = [(1, 2, time.isoformat(), cost) for _, time, cost in frame.to_numpy()]
    day = frame["time"].dt.normalize()
    in_parts = frame.assign(date=day, time=frame["time"] - day)
    for source in (
        frame,
        in_parts,
        as_durations.rename_axis(None),
        tmp_path / "r.parquet",
        tmp_path / "r.xlsx",
    ):
        assert rows(read_observations(source, roads), roads) == expected
    assert read_observations(as_durations, roads).unit == "s"


def test_a_speed_is_never_summed(roads):
    with pytest.raises(InputError, match="--unit"):
        read_observations(hourly().rename(columns={"cost": "avg_speed"}), roads)


def test_a_two_way_road_has_its_reading_both_ways_unless_one_is_named(roads):
    def ends(**columns):
        return [
            row[:2]
            for row in rows(read_observations(hourly(1, 20).assign(**columns), roads), roads)
        ]

    assert ends() == [(2, 3), (3, 2)]
    assert ends(source=3, target=2) == ends(direction="BA") == [(3, 2)]
    assert ends(direction=1) == [(2, 3)]
    with pytest.raises(InputError, match="does not say which way"):
        ends(direction="north")


@pytest.mark.parametrize("link", [{"edge": 20}, {"a_node": 2, "b_node": 3}])
def test_a_column_for_each_direction(roads, link):
    frame = pd.DataFrame({"date": ["2024-03-25"], "time_ab": 30, "time_ba": 45, **link})
    found = rows(read_observations(frame, roads), roads)
    assert [(tail, head, cost) for tail, head, _, cost in found] == [(2, 3, 30), (3, 2, 45)]


def test_parallel_edges_need_an_id_and_an_old_id_gives_way_to_the_ends(roads):
    parallel = hourly(1, 41).assign(source=4, target=1)
    assert roads.edge_ids[read_observations(parallel, roads).edge].tolist() == [41]
    with pytest.raises(InputError, match="4 -> 1 is any of 2"):
        read_observations(parallel.drop(columns="edge"), roads)
    with pytest.warns(DataWarning, match="the ends are used"):
        found = read_observations(hourly(1, 30).assign(source=1, target=2), roads)
    assert roads.edge_ids[found.edge].tolist() == [10]


BAD_CELLS = [
    ("edge", 99, "edge 99 is not in network"),
    ("time", "yesterday", "time is 'yesterday'"),
    ("cost", 0, "cost is '0'.*--missing"),
    ("cost", -5, "cost is '-5'"),
    ("cost", "jam", "cost is 'jam'"),
    ("cost", 9999, "edge 10 .* 9999.*--missing"),
]


@pytest.mark.parametrize(("column", "value", "message"), BAD_CELLS)
def test_a_few_bad_rows_are_counted_and_many_are_an_error(write, roads, column, value, message):
    frame = hourly().astype(object)
    frame.loc[[5, 50], column] = value
    with pytest.warns(DataWarning, match=f"r.csv, row 7: {message}.* 2 of 100 rows"):
        assert len(read_observations(write("r.csv", frame.to_csv(index=False)), roads)) == 98
    frame.loc[60:, column] = value
    with pytest.raises(InputError, match=f"row 5: {message}.*42 cannot be used"):
        read_observations(frame, roads)
    with pytest.warns(DataWarning, match="42 of 100 rows"):
        assert len(read_observations(frame, roads, max_set_aside=0.5)) == 58


def test_a_clock_that_was_reset_is_set_aside_but_another_year_is_not(roads):
    frame = hourly()
    frame.loc[5, "time"] = pd.Timestamp(0)
    with pytest.warns(DataWarning, match="row 5: edge 10 is dated 1970-01-01"):
        assert len(read_observations(frame, roads)) == 99
    assert (
        len(read_observations(pd.concat([hourly(30, start="2019-03-04"), hourly()]), roads)) == 130
    )


def test_a_real_jam_is_kept(roads):
    frame = hourly()
    frame.loc[5, "cost"] *= 60
    assert len(read_observations(frame, roads)) == 100


def test_repeated_rows_count_once_and_other_values_are_kept(roads):
    frame = hourly()
    with pytest.warns(DataWarning, match="row 100: edge 10 already has.*duplicates: 100 of 200"):
        assert len(read_observations(pd.concat([frame, frame]), roads)) == 100
    with pytest.warns(DataWarning, match="with another value.*: 3"):
        assert len(read_observations(pd.concat([frame, frame[:3].assign(cost=50)]), roads)) == 103


def test_a_stuck_sensor_is_set_aside_but_coarse_readings_are_not(roads):
    frame = pd.concat([hourly(), hourly(edge=30)], ignore_index=True)
    frame.loc[120:149, "cost"] = 77.77
    with pytest.warns(DataWarning, match="row 120: edge 30 keeps giving.*stuck.* 30 of 200"):
        assert 77.77 not in read_observations(frame, roads).cost
    with pytest.raises(InputError, match="stuck"):
        read_observations(frame.assign(cost=frame["edge"]), roads)
    whole_minutes = hourly(2000).assign(cost=1 + (np.random.default_rng(0).random(2000) < 0.2))
    assert len(read_observations(whole_minutes, roads)) == 2000


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_no_row_is_lost_when_the_clocks_change(roads, start):
    frame = hourly(72, start=start)
    local = frame["time"].dt.tz_localize("UTC").dt.tz_convert("Europe/Copenhagen")
    frame.loc[24:25, "cost"] = 70.0  # The two readings of the repeated hour.
    spellings = (local, local.astype(str), local.dt.tz_localize(None))
    found = [read_observations(frame.assign(time=times), roads) for times in spellings]
    found.append(
        read_observations(frame.assign(time=frame["time"].astype(str) + "Z"), roads, timezone="CET")
    )
    for readings in found:
        assert readings.time.tolist() == spellings[2].tolist()
    assert [readings.timezone for readings in found] == ["Europe/Copenhagen", "CET", None, "CET"]


def test_offsets_of_no_one_place_are_put_on_one_clock(roads):
    times = ["2024-03-04 08:00+05:00", "2024-03-04 04:00Z", "2024-03-04 10:00+05:00"]
    with pytest.warns(DataWarning, match="mixes offsets"):
        found = read_observations(hourly(3).assign(time=times), roads)
    assert [time.hour for time in found.time.tolist()] == [8, 9, 10]


def test_blocks_of_rows_read_as_the_whole_file_does(write, roads, monkeypatch):
    frame = hourly(400, start="2024-03-01")
    frame.loc[390, "edge"] = 99
    # Only the last blocks show that the month comes first.
    text = "Export\n\n" + frame.to_csv(index=False, date_format="%m/%d/%Y %H:%M")
    monkeypatch.setattr(blocks, "_BLOCK_CHARACTERS", 1000)
    with pytest.warns(DataWarning, match="row 394: edge 99"):
        found = read_observations(write("r.csv", text), roads)
    assert found.time.tolist() == frame["time"].drop(390).tolist()
    with pytest.raises(InputError, match="row 404: more cells"):
        read_observations(write("r.csv", text + "10,03/25/2024 08:00,7,5\n"), roads)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edge,time,cost\n", "has no rows"),
        ("edge,time,cost\n10,2024-03-25 08:00,\n", "no row with a measurement"),
        ("edge,cost\n10,5\n", "--column time=NAME"),
        ("edge,time,cost\n10,08:00,5\n", "row 2: time is '08:00', which is not a date"),
        ("edge,time,cost\n10,03/04/2024 08:00,5\n", "row 2: .*--day-first"),
        ("edge,date,period,cost\n10,2024-03-25,AM,5\n", "period is 'AM', which is no time of day"),
        ("edge,time,vehicle_count\n10,2024-03-25 08:00,5\n", "name it with --target"),
        ("time,cost\n2024-03-25 08:00,5\n", "needs a column edge"),
        ("edge,time,p,q\n10,2024-03-25 08:00,5,6\n", "among p, q; name it with --target"),
    ],
)
def test_a_table_that_cannot_be_understood_says_why(write, roads, text, message):
    with pytest.raises(InputError, match=message):
        read_observations(write("r.csv", text), roads)


def test_real_readings_lose_no_row(real_data):
    folder = real_data / "england-days"
    assert len(read_observations(folder / "observations.csv.gz", read_network(folder))) == 54_288


@pytest.mark.parametrize("text", ["", "edge,time,cost\n", "edge,time,cost\n10,2024-03-04 08:00,\n"])
def test_an_empty_table_has_its_own_error(text, roads, write):
    with pytest.raises(EmptyTableError):
        read_observations(write("feed.csv", text), roads)


def clock_times(readings):
    return [str(time)[5:] for time in readings.time]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        (
            "Report Date,Time Period Ending",
            "2024-03-13T00:00:00,08:29:00|2024-03-13T00:00:00,08:44:00",
        ),
        ("date,interval_end", "13/03/2024,08:30|13/03/2024,08:45"),
        ("period_end", "2024-03-13 08:30|2024-03-13 08:45"),
        ("end_time", "2024-03-13 08:30|2024-03-13 08:45"),
        (
            "period_end,period_start",
            "2024-03-13 08:30,2024-03-13 08:15|2024-03-13 08:45,2024-03-13 08:30",
        ),
        ("Survey Date,Time Slot", "2024-03-13 00:00,08:15-08:30|2024-03-13 00:00,08:30-08:45"),
        ("Count Date,Count Time", "2024-03-13T00:00:00Z,08:15|2024-03-13T00:00:00Z,08:30"),
        ("date,time", "03/13/2024 12:00:00 AM,8:15 AM|03/13/2024 12:00:00 AM,8:30 AM"),
        ("date,time", "2024-03-13,0815|2024-03-13,0830"),
        ("time", "45364.34375|45364.354166667"),
        ("date,time", "45364,0.34375|45364,0.354166667"),
        ("date,time", "45364,08:15|45364,08:30"),
        ("time", "2024-03-13 08:15 CET|2024-03-13 08:30:00 CET"),
        ("date,time", "2024-03-13,08:15 EDT|2024-03-13,8:30 am EDT"),
    ],
)
def test_each_way_of_stamping_a_period(write, roads, header, rows):
    text = f"edge,cost,{header}\n" + "".join(f"10,60,{row}\n" for row in rows.split("|"))
    readings = read_observations(write("feed.csv", text), roads)
    assert clock_times(readings) == ["03-13T08:15:00", "03-13T08:30:00"]


def test_the_hour_that_ends_at_24_is_on_the_same_day(write, roads):
    text = "edge,cost,date,Hour Ending\n10,60,2024-03-13,23\n10,61,2024-03-13,24\n"
    readings = read_observations(write("feed.csv", text), roads)
    assert clock_times(readings) == ["03-13T22:00:00", "03-13T23:00:00"]


def test_a_cost_is_not_taken_for_a_day_number(write, roads):
    text = "edge,date,hour,time\n10,2024-03-13,8,45364.5\n"
    assert read_observations(write("feed.csv", text), roads).cost.tolist() == [45364.5]
    with pytest.raises(InputError):
        read_observations(write("feed.csv", "edge,time,cost\n10,36000,5\n10,36300,6\n"), roads)


def test_a_time_of_day_that_is_not_used_is_reported(write, roads):
    feed = write("feed.csv", "edge,cost,date,Uhrzeit\n10,60,2024-03-13,08:15\n")
    with pytest.warns(DataWarning, match="midnight; if it is one, give --column hour=Uhrzeit"):
        read_observations(feed, roads)
    readings = read_observations(feed, roads, columns={"hour": "Uhrzeit"})
    assert clock_times(readings) == ["03-13T08:15:00"]


@pytest.mark.parametrize("links", [[10], [10, 30]])
def test_a_column_for_each_link_under_a_blank_corner(write, roads, links):
    text = pd.DataFrame(
        36.0, pd.date_range("2024-03-13 08:00", periods=2, freq="5min"), links
    ).to_csv()
    readings = read_observations(write("feed.csv", text), roads, unit="km/h")
    assert readings.cost == pytest.approx([100] * 2 * len(links))
    titled = write("feed.csv", "Loops\n\n" + text.replace("2024-03-13", "13 Mar 2024"))
    assert (read_observations(titled, roads, unit="km/h").time == readings.time).all()
    with pytest.warns(DataWarning, match="wrong if they are speeds; say which with --unit"):
        read_observations(write("feed.csv", text), roads)
    with pytest.raises(InputError, match="by its name are speeds; say which with --unit"):
        read_observations(write("speeds.csv", text), roads)


def test_a_parquet_dataset_in_a_folder(roads, tmp_path):
    frame = pd.DataFrame({"edge": [10, 30], "date": ["2024-03-13", "2024-03-14"], "hour": 8})
    frame.assign(cost=[60, 70]).to_parquet(tmp_path / "feed", partition_cols=["date"])
    (tmp_path / "feed" / "_SUCCESS").touch()
    readings = read_observations(tmp_path / "feed", roads)
    assert clock_times(readings) == ["03-13T08:00:00", "03-14T08:00:00"]
    assert readings.cost.tolist() == [60, 70]


def test_summers_offset_on_winters_clock_is_reported(roads):
    frame = pd.DataFrame({"edge": [10], "time": "2025-04-01T08:20+02:00", "cost": 60})
    with pytest.warns(DataWarning, match=r"fixed at UTC\+01:00.*--timezone"):
        read_observations(frame, roads, timezone="UTC+01:00")
    assert clock_times(read_observations(frame, roads, timezone="CET")) == ["04-01T08:20:00"]


def test_the_least_speed_is_not_taken_for_minutes(write, roads):
    feed = write("feed.csv", "LINK-DIR,DATE-TIME,MEAN,MIN,MAX\n10F,2024-03-13 08:15,36,30,40\n")
    with pytest.raises(InputError, match="name it with --target"):
        read_observations(feed, roads)
    assert read_observations(feed, roads, target="MEAN", unit="kph").cost == pytest.approx([100])
