import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError
from cia_graph.io.records.fixes import read_fixes

TIMES = pd.date_range("2024-03-04 08:00", periods=6, freq="10s")
PLACES = {"lon": np.linspace(10, 10.01, 6), "lat": 56.0}
TWO = ["a", "b"] * 3


def roles(**columns):
    found = read_fixes(pd.DataFrame(columns | PLACES), {}).column_roles
    return {role: name for name, role in found.items()}


@pytest.mark.parametrize(
    ("vehicle", "time", "others"),
    [
        ("VehicleRef", "RecordedAtTime", {"ValidUntilTime": TIMES[::-1], "LineRef": 5}),
        ("vehicle.vehicle.id", "vehicle.timestamp", {"header.timestamp": TIMES[0], "id": 1}),
        ("bus_no", "seen", {"start_time": TIMES[0]}),
        ("tid", "tst", {"trip": [0, 0, 0, 1, 1, 1]}),
    ],
)
def test_the_vehicle_and_the_fixs_own_time_are_found(vehicle, time, others):
    found = roles(**others, **{vehicle: TWO, time: TIMES})
    assert (found["vehicle"], found["time"], "trip" in found) == (vehicle, time, False)


def test_two_columns_of_vehicles_must_agree():
    assert roles(time=TIMES, taxi_id=TWO, device=[1, 2] * 3)["vehicle"] == "taxi_id"
    with pytest.raises(InputError, match="taxi_id and driver could each be the vehicle"):
        roles(time=TIMES, taxi_id=TWO, driver=[1, 1, 1, 2, 2, 2])


def test_a_folder_with_no_headers_has_a_vehicle_a_file(write, tmp_path):
    rows = "".join(f"{time},116.5,39.9\n" for time in TIMES)
    for name, text in (("7", rows), ("8", ""), ("9", rows)):
        write(f"cabs/{name}.txt", text)
    with pytest.raises(InputError, match=r"7\.txt has no header.* --column x=3"):
        read_fixes(tmp_path / "cabs", {})
    fixes = read_fixes(tmp_path / "cabs", {"columns": {"x": "2", "y": "3"}})
    assert (fixes.names["vehicle"].tolist(), len(fixes)) == (["7", "9"], 12)
    assert fixes.where(7).endswith("9.txt, row 2")


def test_a_line_with_a_list_of_stamps(write):
    row = "4;LINESTRING(10 56,10.1 56,10.2 56);1709539200,1709539207,1709539230"
    fixes = read_fixes(write("trips.csv", f"id;geom;timestamp\n{row}\n"), {})
    assert (np.diff(fixes.seconds).tolist(), fixes.names["trip"].tolist()) == ([7, 23], [4])
