import numpy as np
import pandas as pd
import pytest

from cia_graph import InputError, Network, RoutePlanner, write_skims

omx = pytest.importorskip("openmatrix", reason="needs the omx extra")


def one_way(*nodes):
    roads = pd.DataFrame({"from": nodes[:-1], "to": nodes[1:], "minutes": [1.0, 2.0]})
    return RoutePlanner().fit(Network.from_frames(roads, target="minutes"))


def test_skims_have_the_three_tables_by_zone(tmp_path, town, hide):
    planner = RoutePlanner(model="constant", random_state=0).fit(hide(town, 0.3))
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
