import json

import pytest

from cia_graph import RoutePlanner, generate_journeys, generate_traces, write_network
from cia_graph.network.matching import Matcher


@pytest.fixture(scope="module")
def folder(town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    write_network(town, folder / "roads")
    fixes = generate_traces(town, 60, noise=3).rename(columns={"trip": "Lorry"})
    fixes.assign(Lorry="=" + fixes["Lorry"].astype(str)).to_csv(folder / "fixes.csv", index=False)
    return folder


def match(folder):
    return "match", folder / "roads", "--traces", folder / "fixes.csv", "--column", "vehicle=Lorry"


@pytest.mark.slow
def test_what_match_writes_is_fitted_as_journeys(run, folder):
    written, picture, model = (folder / name for name in ("journeys.csv", "worst.png", "m.cia"))
    status, _, said = run(*match(folder), "-o", written, "--plot", picture)
    assert (status, "60 journeys" in said) == (0, True)
    assert not any(line.startswith("=") for line in written.read_text().splitlines())
    assert picture.read_bytes().startswith(b"\x89PNG")
    run(
        "fit",
        folder / "roads",
        "--journeys",
        written,
        "--model",
        "constant",
        "--jobs",
        1,
        "-o",
        model,
    )
    planner = RoutePlanner.load(model)
    assert (planner.unit, planner.summary()["records"]) == ("s", 60)


def test_json_has_the_edges_that_were_driven(run, folder, town):
    found = json.loads(run(*match(folder), "--format", "json")[1])["journeys"]
    true = generate_journeys(town, 60)["edges"]
    right = [
        " ".join(map(str, trip["edges"])) == edges for trip, edges in zip(found, true, strict=True)
    ]
    assert sum(right) > 50


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--trip", "3"], "goes with --plot"),
        (["--plot", "map.bmp"], "must end in .png"),
        (["--stop", "0"], "above 0"),
    ],
)
def test_bad_options_are_refused(run, folder, words, message):
    status, _, said = run(*match(folder), *words)
    assert (status, message in said) == (2, True)


def test_fit_takes_the_options_that_the_matchers_warnings_name(run, folder):
    fit = "fit", folder / "roads", "--model", "constant", "-o", folder / "traced.cia"
    named = "--traces", folder / "fixes.csv", "--column", "traces.vehicle=Lorry"
    assert run(*fit, *named, "--stop", 900, "--noise", 3, "--jobs", 1)[0] == 0
    assert RoutePlanner.load(folder / "traced.cia").summary()["records"] == 60
    assert "--stop goes with --traces" in run(*fit, "--journeys", named[1], "--stop", 900)[2]


def test_fit_matches_traces_on_as_many_threads_as_jobs(run, folder, monkeypatch):
    asked, matching = [], Matcher.match_in_batches

    def spy(self, fixes, trips, noise, n_jobs, progress):
        asked.append(n_jobs)
        return matching(self, fixes, trips, noise, n_jobs, progress)

    monkeypatch.setattr(Matcher, "match_in_batches", spy)
    run("fit", *match(folder)[1:], "--model", "constant", "--jobs", 1, "-o", folder / "one.cia")
    assert asked == [1]
