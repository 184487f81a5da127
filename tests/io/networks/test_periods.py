import pytest

from cia_graph.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def readings(header, times):
    rows = (f"{n},{n + 1},{time},{n + t}\n" for n in (1, 2) for t, time in enumerate(times))
    return f"from,to,{header},travel_time\n" + "".join(rows)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("hour", [3, 8]),
        ("Day of Week", ["Mon", "Tue"]),
        ("measurement_tstamp", [1700000000, 1700000900]),
        ("Datum", ["01.03.2024", "02.03.2024"]),
        ("when", ["2024-03-01T08:00Z", "2024-03-01T09:00Z"]),
        ("time", ["08:00", "09:00"]),
    ],
)
def test_a_row_for_each_time_is_never_a_parallel_edge(read, header, times):
    with pytest.raises(InputError, match=f"each link and {header}.*--observations"):
        read(readings(header, times))
    with pytest.raises(InputError, match=f"each link and {header}.*--observations"):
        read("from,to\n1,2\n1,2\n2,3\n2,3\n", readings(header, times))


def test_an_id_may_number_the_readings_or_name_the_link(read):
    with pytest.raises(InputError, match="each link and hour"):
        read("id,u,v,hour,cost\n1,1,2,8,30\n2,1,2,9,40\n")
    with pytest.raises(InputError, match=r"same link and ends.*--observations"):
        read("link,u,v,Stunde,cost\n1,1,2,8,30\n1,1,2,9,40\n")


def test_the_remedies_that_the_error_names(read):
    text = readings("hour", [3, 8])
    assert read(text, columns={"period": "hour"}, period="8").label.tolist() == [2, 3]
    assert read(text, exclude=["hour"]).n_edges == 4


@pytest.mark.parametrize(
    "text",
    [
        "link_id,u,v,year,cost\n1,1,2,1990,3\n2,1,2,2005,4\n",
        "u,v,date,cost\n1,2,2024-03-01,3\n1,2,2024-03-01,4\n",
        "u,v,time,cost\n1,2,5,3\n1,2,6,4\n",
        "u,v,time,lanes\n1,2,0:01:30,1\n1,2,0:02:30,2\n",
    ],
)
def test_real_parallel_edges_are_kept(read, text):
    assert read(text).n_edges == 2
