"""The scripts that keep the manual's tables current."""

import re
import runpy
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"


@pytest.fixture(autouse=True)
def _scripts_import_each_other(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS.parent)


def write_table(*arguments, **options):
    runpy.run_path(str(SCRIPTS / "manual" / "reporting.py"))["write_table"](*arguments, **options)


def test_coverage_is_marked_as_a_miss_on_both_sides(tmp_path):
    rows = [["0.921", "0.95"], ["0.920", "0.95"], ["0.879 ± 0.500", "0.95"]]
    write_table("a", ["Coverage", "Width"], rows, docs=tmp_path)
    assert (tmp_path / "a.md").read_text("utf-8").splitlines()[4:7] == [
        "| **0.921↑** | 0.95 |",
        "| 0.920 | 0.95 |",
        "| **0.879↓** ± 0.500 | 0.95 |",
    ]
    write_table("readings-levels", ["80%", "95%"], [["0.83", "0.93"]], docs=tmp_path)
    assert "| 0.83 | **0.93↓** |" in (tmp_path / "readings-levels.md").read_text("utf-8")


def test_no_table_of_results_has_lost_its_columns_of_coverage():
    """The marks go by the headers, so a renamed one would hide its misses."""
    levels_by_column = runpy.run_path(str(SCRIPTS / "manual" / "misses.py"))["levels_by_column"]
    page = (SCRIPTS.parent / "docs" / "results.md").read_text("utf-8")
    headers = re.findall(r"<!-- table: (\S+) -->\s+(.*)", page)
    without = {name for name, header in headers if not any(levels_by_column(name, header))}
    assert without == {
        *("readings-reliable", "forecasters", "fleet", "routes-strict", "steps-width"),
        *("osrm", "osrm-causes", "osrm-steps"),
        "gasparin-simulation",
    }


def test_scripts_that_run_side_by_side_keep_each_others_tables(tmp_path):
    names = [f"t{number}" for number in range(40)]
    page = tmp_path / "page.md"
    page.write_text("".join(f"<!-- table: {name} -->\n<!-- /table -->\n" for name in names))
    write = runpy.run_path(str(SCRIPTS / "manual" / "reporting.py"))["write_table"]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: write(name, ["A"], [[name]], docs=tmp_path), names))
    assert re.findall(r"\| (t\d+) \|", page.read_text("utf-8")) == names


def test_a_table_replaces_only_what_is_between_its_markers(tmp_path):
    page, other = tmp_path / "page.md", "<!-- table: other -->\nkept\n<!-- /table -->\n"
    page.write_text(f"Before\n<!-- table: mine -->\nold\n<!-- /table -->\n{other}")
    write_table("mine", ["A", "B"], [["1", "2"]], "A note.", tmp_path)
    table = "| A | B |\n| --- | --- |\n| 1 | 2 |\n\nA note."
    assert (
        page.read_text() == f"Before\n<!-- table: mine -->\n\n{table}\n\n<!-- /table -->\n{other}"
    )


def test_an_unclosed_marker_does_not_swallow_the_next_table(tmp_path):
    (tmp_path / "page.md").write_text("<!-- table: a -->\n<!-- table: b -->\n<!-- /table -->\n")
    with pytest.raises(SystemExit, match="has no <!-- /table -->"):
        write_table("a", ["A"], [], docs=tmp_path)


def test_make_results_runs_every_script_that_writes_into_the_manual():
    run = runpy.run_path(str(SCRIPTS / "manual" / "results.py"))["programs"]()
    benchmarks = runpy.run_path(str(SCRIPTS / "benchmarks" / "__main__.py"))["BENCHMARKS"]
    run += [f"scripts.benchmarks.{name}" for name in benchmarks]
    writes = re.compile(r"(?s)\b(write_table|publish|save_figure|report)\(.*__main__")
    writers = {
        f"scripts.{path.parent.name}.{path.stem}"
        for path in SCRIPTS.glob("*/*.py")
        if writes.search(path.read_text("utf-8"))
    }
    assert writers
    assert writers <= set(run)


def test_contenders_take_turns_and_only_a_real_slowing_is_flagged():
    release = runpy.run_path(str(SCRIPTS / "benchmarks" / "release.py"))
    order, times = [], {"new": iter([1.0, 9.0, 2.0]), "old": iter([5.0, 4.0, 3.0])}

    def turn(name):
        order.append(name)
        return {"work": next(times[name])}

    found = release["in_turns"]({name: partial(turn, name) for name in times}, 3)
    assert order == ["new", "old", "old", "new", "new", "old"]
    assert found == {"new": {"work": 2.0}, "old": {"work": 4.0}}
    assert release["against_release"](1.14, 1.0) == "0.88×"
    assert release["against_release"](1.16, 1.0) == "0.86× **slower by 16%**"


def test_each_table_stands_once_and_is_filled():
    manual = "".join(page.read_text("utf-8") for page in (SCRIPTS.parent / "docs").glob("*.md"))
    tables = re.findall(r"(?sm)^<!-- table: (\S+) -->(.*?)<!-- /table -->", manual)
    assert len(dict(tables)) == len(tables) > 0
    assert [name for name, text in tables if "| ---" not in text] == []
