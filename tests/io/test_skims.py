from itertools import islice

import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network, RoutePlanner, write_skims
from cia_graph.io.tables import writing
from cia_graph.planning import matrix

omx = pytest.importorskip("openmatrix", reason="needs the omx extra")


def one_way(*nodes):
    roads = pd.DataFrame({"from": nodes[:-1], "to": nodes[1:], "minutes": [1.0, 2.0]})
    return RoutePlanner().fit(Network.from_frames(roads, target="minutes"))


@pytest.fixture(scope="module")
def planner(town, hide):
    return RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3))


def test_skims_have_the_three_tables_by_zone(tmp_path, planner):
    write_skims(planner.matrix([30, 1, 150]), tmp_path / "skims.omx")
    route = planner.route(150, 1)
    with omx.open_file(str(tmp_path / "skims.omx")) as file:
        place = file.mapping("zone")
        figures = [file[name][place[150], place[1]] for name in ("estimate", "lower", "upper")]
        assert figures == pytest.approx([route.estimate, route.lower, route.upper])
        assert file["upper"].attrs["guarantee"] == str(route.guarantee)


def test_other_targets_text_ids_and_no_route(tmp_path):
    write_skims(one_way("Å", "b", "c").matrix(["Å", "c"], ["Å", "b", "c"]), tmp_path / "s.omx")
    with omx.open_file(str(tmp_path / "s.omx")) as file:
        np.testing.assert_array_equal(file["estimate"], [[0, 1, 3], [np.nan, np.nan, 0]])
        assert [id_.decode() for id_ in file.map_entries("source")] == ["Å", "c"]
        assert file["lower"].attrs["unit"] == "min"


def test_what_is_no_matrix_leaves_the_file_alone(tmp_path):
    planner, file = one_way(1, 2, 3), tmp_path / "skims.omx"
    file.write_text("kept")
    for rows in (planner.matrix([1, 2])[1:], planner.matrix([1, 2, 1]), planner.edges()[["edge"]]):
        with pytest.raises(InputError, match="skims need"):
            write_skims(rows, file)
    assert file.read_text() == "kept"
    with pytest.raises(InputError, match="has no zones"):
        planner.matrix()


@pytest.fixture
def in_pieces(monkeypatch):
    monkeypatch.setattr(matrix, "PIECE_CELLS", 7)
    monkeypatch.setattr(writing, "CSV_ROWS", 4)


@pytest.mark.usefixtures("in_pieces")
def test_pieces_make_the_same_files_as_the_whole(planner, tmp_path):
    # Only the last piece has an id that is no integer.
    asked = [30, 1, 150, 9, "=nowhere"], [4, 30, 77]
    whole = planner.matrix(*asked)
    assert len(list(planner.matrix_pieces(*asked))) == 3
    for suffix in ("omx", "csv", "parquet"):
        write_skims(whole, tmp_path / f"whole.{suffix}")
        write_skims(planner.matrix_pieces(*asked), tmp_path / f"pieces.{suffix}")
    assert (tmp_path / "pieces.csv").read_text() == (tmp_path / "whole.csv").read_text()
    assert "'=nowhere,77,unknown_node" in (tmp_path / "pieces.csv").read_text()
    saved = pd.read_parquet(tmp_path / "pieces.parquet")
    assert saved["source"].tolist() == whole["source"].map(str).tolist()
    pd.testing.assert_frame_equal(saved.iloc[:, 1:], whole.iloc[:, 1:])
    assert saved.attrs["guarantee"]["level"] == 0.9
    with omx.open_file(str(tmp_path / "pieces.omx")) as file:
        np.testing.assert_array_equal(file["upper"], whole["upper"].to_numpy().reshape(5, 3))
        assert list(file.map_entries("target")) == [4, 30, 77]


@pytest.mark.usefixtures("in_pieces")
@pytest.mark.parametrize("suffix", ["omx", "csv", "parquet"])
def test_an_interrupted_matrix_leaves_no_partial_file(planner, tmp_path, suffix):
    def interrupted():
        yield from islice(planner.matrix_pieces(range(1, 7)), 2)
        raise KeyboardInterrupt

    (file := tmp_path / f"skims.{suffix}").write_text("kept")
    with pytest.raises(KeyboardInterrupt):
        write_skims(interrupted(), file)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["kept"]


@pytest.mark.usefixtures("in_pieces")
def test_omx_refuses_pieces_that_are_missing_or_repeated(planner, tmp_path):
    pieces = list(planner.matrix_pieces(range(1, 7)))
    with pytest.raises(InputError, match="need all 6 sources, and have 5"):
        write_skims(pieces[:-1], tmp_path / "s.omx")
    with pytest.raises(InputError, match="no node listed twice"):
        write_skims([pieces[0], *pieces[:-1]], tmp_path / "s.omx")
    assert not list(tmp_path.iterdir())
