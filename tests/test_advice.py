"""An error names the caller's own options, and its advice works when it is followed."""

import ast
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from cia_graph import (
    DataWarning,
    InputError,
    RoutePlanner,
    backtest,
    generate_city,
    generate_journeys,
    generate_readings,
    read_network,
    read_observations,
)
from cia_graph.cli.main import main

DATA = Path(__file__).parents[1] / "data"
DAYS = [f"2024-03-0{day} 08:00" for day in range(4, 9)]
FEEDS = {
    "two costs": ("edge,time,cost,travel time", "7,{},{n}0,9{n}"),
    "a delay alone": ("edge,time,delay_s", "7,{},{n}0"),
    "two times": ("edge,timestamp,start_time,seconds", "7,{},2024-03-01 0{n}:1{n},{n}0"),
    "a bare mean": ("edge,time,MEAN", "7,{},{n}0"),
}


@pytest.fixture(params=FEEDS)
def files(request, tmp_path):
    header, row = FEEDS[request.param]
    (tmp_path / "roads.csv").write_text("edge,from,to,length_m\n7,1,2,500\n")
    rows = [row.format(day, n=n) for n, day in enumerate(DAYS, 3)]
    (tmp_path / "feed.csv").write_text("\n".join([header, *rows]))
    return str(tmp_path / "roads.csv"), str(tmp_path / "feed.csv")


def test_on_the_command_line(files, capsys):
    def run(*more):
        with pytest.raises(SystemExit) as stop:
            main(["info", files[0], "--observations", files[1], *more])
        return stop.value.code, capsys.readouterr().err

    status, said = run()
    assert status == 2
    assert run(*shlex.split(said[said.index(" --") :])[:2])[0] == 0


def test_in_python(files):
    roads = read_network(files[0])
    with pytest.raises(InputError) as error:
        read_observations(files[1], roads)
    assert " --" not in str(error.value)
    name, value = re.search(r"(\w+)=('.*?'|\{.*?\})", str(error.value)).groups()
    assert len(read_observations(files[1], roads, **{name: ast.literal_eval(value)})) == 5


def test_fit_says_which_function_takes_the_advice(files):
    with pytest.raises(InputError, match=r"\w=.* \(to read_observations, whose result"):
        RoutePlanner().fit(read_network(files[0]), observations=files[1])


def test_records_in_place_of_a_network_are_told_where_they_go(capsys):
    readings = str(DATA / "traffic" / "live.csv")
    with pytest.raises(SystemExit):
        main(["info", readings])
    assert "beside a network, as --observations" in capsys.readouterr().err
    with pytest.raises(SystemExit, match="0"):
        main(["info", str(DATA / "city"), "--observations", readings])


def test_an_empty_time_with_traffic_is_named_when_the_other_is_taken(tmp_path):
    (roads := tmp_path / "roads.csv").write_text("edge,from,to,length_m\n7,1,2,500\n")
    rows = "".join(f"7,{day},{n}0,\n" for n, day in enumerate(DAYS, 3))
    (feed := tmp_path / "feed.csv").write_text("edge,time,duration,duration_in_traffic\n" + rows)
    with pytest.warns(DataWarning, match="duration_in_traffic is empty, so duration is the cost"):
        read_observations(feed, read_network(roads))
    roads.write_text("from,to,duration,duration_in_traffic\n1,2,30,\n")
    with pytest.warns(DataWarning, match="duration_in_traffic is empty, so duration is the cost"):
        read_network(roads)


@pytest.mark.slow
def test_every_method_that_takes_a_file_of_records_names_its_reader():
    city = generate_city()
    readings, journeys = generate_readings(city, days=7), generate_journeys(city, 300)
    planner = RoutePlanner(model="constant", random_state=0).fit(city, observations=readings)
    later = generate_readings(city, start="2025-03-10", days=1)
    later = later[["edge", "time"]].assign(cost=later.index + 1.0, travel_time=30.0)
    for call in (
        lambda: planner.update(observations=later),
        lambda: planner.live(later),
        lambda: backtest(city, observations=later),
        lambda: RoutePlanner().fit(city, observations=later, journeys=journeys),
    ):
        with pytest.raises(InputError, match=r"target=.* \(to read_observations, whose result"):
            call()


def test_an_interrupt_during_the_imports_is_quiet():
    program = """
import signal, sys
from cia_graph.__main__ import main
sys.addaudithook(
    lambda event, given: event == "import" and given[0] == "typer" and signal.raise_signal(2)
)
main()
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (128 + signal.SIGINT, "")
