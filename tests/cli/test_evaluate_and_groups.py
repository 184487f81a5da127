import json
from pathlib import Path

import numpy as np
import pytest

from cia_graph import write_network

CITY = Path(__file__).parents[2] / "data" / "city"


@pytest.fixture
def sales(tmp_path):
    """A spreadsheet's export: a title, semicolons, decimal commas, and every seventh sale blank."""
    rng = np.random.default_rng(0)
    shops = rng.choice(["", "=1+1", *(f"{shop:03}" for shop in range(40))], 700)
    rows = [f"{shop};{'' if row % 7 == 0 else '2,5'};x" for row, shop in enumerate(shops)]
    path = tmp_path / "sales.csv"
    path.write_text("\n".join(["Sales in May", "Shop;Sold;Unit", *rows]))
    return path


@pytest.mark.slow
def test_evaluate_prints_the_agreed_json_and_draws(run, tmp_path):
    options = "--model constant --alpha 0.1 --alpha 0.2 --paths 100 --trials 3 --format json"
    status, out, _ = run("evaluate", CITY, *options.split(), "--plot", tmp_path / "a.png")
    found = json.loads(out)
    assert (status, len(found["results"])) == (0, 22)
    assert {"nodes", "edges", "rmse"} <= set(found)
    keys = {"method", "alpha", "coverage", "coverage_sd", "width", "infinite_share"}
    assert keys <= set(found["results"][0])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_evaluate_compares_on_a_table(run, sales):
    options = "--target sold --by shop --method cia-split,cv+ --alpha 0.2 --trials 3 --format json"
    found = json.loads(run("evaluate", sales, *options.split())[1])
    assert (found["rows"], found["groups"], found["rmse"]) == (700, 42, 0)
    assert [row["method"] for row in found["results"]] == ["cia-split", "cv+"]


def test_groups_prints_the_agreed_json(run, sales):
    status, out, _ = run("groups", sales, "--target", "sold", "--by", "shop", "--format", "json")
    found = json.loads(out)
    assert (status, found["guarantee"]["basis"]) == (0, "measurement")
    assert [found["groups"][place]["Shop"] for place in (7, -1)] == ["007", None]
    assert sum(group["unknown_rows"] for group in found["groups"]) == 100
    assert sum(group["upper"] for group in found["groups"]) == pytest.approx(700 * 2.5)


def test_groups_keeps_a_formula_as_text(run, sales):
    _, out, err = run("groups", sales, "--target", "sold", "--by", "shop", "--format", "csv")
    assert "'=1+1," in out
    assert "hold, by measurement" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("groups --target unit --by shop", "sales.csv, row 3: Unit is 'x', not a number"),
        ("groups --target sold --by town", "no column 'town'"),
        ("groups --target sold --by shop --statistic median", "median"),
        ("evaluate --by shop", "--by needs --target"),
        ("evaluate --by shop --target sold --undirected", "--undirected is for networks"),
        ("evaluate --plot picture.doc", "must end in .png"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, sales, arguments, message):
    status, out, err = run(*arguments.split(), sales)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.slow
def test_a_cluster_gives_the_local_result(run, sales):
    distributed = pytest.importorskip("distributed")
    on_routes = "--model constant --alpha 0.2 --paths 50 --trials 2 --repeats 2 --format json"
    on_table = "--target sold --by shop --method cv+ --format json"
    commands = [("evaluate", CITY, *on_routes.split()), ("groups", sales, *on_table.split())]
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        for command in commands:
            before = cluster.scheduler.n_tasks
            assert run(*command, "--scheduler", cluster.scheduler_address)[:2] == (
                0,
                run(*command)[1],
            )
            assert cluster.scheduler.n_tasks > before


COMPARISON = ("evaluate", "town", "--model", "constant", "--method", "cia-split", "--trials", 3)
COMPARISON += ("--alpha", 0.1)


@pytest.fixture
def _town_here(town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_network(town, "town")


@pytest.mark.usefixtures("_town_here")
def test_a_comparison_is_written_as_latex_or_by_trial(run):
    assert run(*COMPARISON, "--repeats", 2, "-o", "table.tex")[0] == 0
    assert r"\pm" in Path("table.tex").read_text().partition(r"\begin{tabular}")[2]
    Path("sets.csv").write_text("edges\n" + "".join(f"{n} {n + 9} {n + 5}\n" for n in range(99)))
    printed = run(*COMPARISON, "--sets", "sets.csv", "--rows", "trials", "--format", "json")[1]
    rows = json.loads(printed)["results"]
    assert [row["trial"] for row in rows] == [0, 1, 2]
    assert all(0 < row["sums"] < 99 for row in rows)


@pytest.mark.usefixtures("_town_here")
@pytest.mark.parametrize(
    "command",
    [
        "evaluate town -o table.docx",
        "info town -o about.tex",
        "edges town -o edges.cvs",
        "route town --from 1 --to 2 --map map.jpg",
        "fit town -o model.tex",
        "demo --picture demo.gif",
    ],
)
def test_a_suffix_that_is_not_known_is_refused(run, command):
    status, _, err = run(*command.split())
    assert (status, command.split()[-1] in err) == (2, True)
    assert not Path(command.split()[-1]).exists()
