import pandas as pd
import pytest

from cia_graph import Network, read_network, write_network
from cia_graph.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def links(header, *cells):
    return f"u,v,{header}\n" + "".join(f'{n},{n + 1},"{cell}"\n' for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("allowed_uses", ["auto, bike, walk", "walk", "bike;walk", "bus", ""]),
        ("allowed_us", ["ALL", "WALK", "BIKE|WALK", "BUS", "ALL"]),
        ("modes", ["ctbw", "w", "wb", "t", "cwbt"]),
        ("highway", ["residential", "footway", "cycleway", "busway", "service"]),
        ("fclass", ["primary", "['steps', 'primary']", "path", "bus_guideway", ""]),
    ],
)
@pytest.mark.parametrize(
    ("use", "usable"),
    [(None, "10001"), ("walk", "11101"), ("Bicycle", "10101"), ("bus", "10011")],
)
def test_each_use_takes_its_own_roads(read, header, cells, use, usable):
    network = read(links(header, *cells), use=use)
    assert "".join(str(int(flag)) for flag in network.usable) == usable


def test_every_use_at_once(read):
    assert read(links("allowed_uses", "auto", "walk"), use="all").usable is None


def test_a_use_of_the_files_own(read):
    text = links("allowed_uses", "sov, hov2", "hov2", "sov")
    assert read(text).usable.tolist() == [True, False, True]
    assert read(text, use="hov2").usable.tolist() == [True, True, False]
    with pytest.raises(InputError, match="no use 'boat'; the uses are car, truck"):
        read(text, use="boat")


def test_words_that_are_no_use(read):
    with pytest.warns(DataWarning, match="row 3: allowed_uses is 'Voiture'.*closed to car: 1"):
        assert read(links("allowed_uses", "auto", "Voiture")).usable.tolist() == [True, False]
    with pytest.warns(DataWarning, match="not obeyed"):
        assert read(links("allowed_uses", "Voiture")).usable is None


def test_a_network_with_no_road_for_cars(read):
    with pytest.warns(DataWarning, match="no edge is open to the use 'car'.*--use"):
        read(links("allowed_uses", "walk"))


@pytest.mark.parametrize(
    ("header", "cells", "use"),
    [
        ("AR_AUTO", "Y N", None),
        ("AR_PEDEST", "Y N", "walk"),
        ("AR_PEDEST", "Y N", "bike"),
        ("status", "open closed", None),
        ("AR_TRUCKS", "Y N", "truck"),
        ("AUTOMOBILES", "Y N", None),
        ("carsAllowed", "1 0", None),
        ("no_bikes", "false true", "bike"),
        ("is_closed", "0 1", "all"),
        ("usable", "true false", "car"),
        ("usable", "true false", "bike"),
        ("class", "primary steps", None),
        ("subtype", "road rail", "walk"),
        ("motor_vehicle", "yes private", None),
    ],
)
def test_a_column_that_closes_a_link(read, header, cells, use):
    network = read(links(header, *cells.split()), use=use)
    assert network.usable.tolist() == [True, False]
    assert next(iter(network.column_roles.values()))[header] == "access"


def test_a_flag_speaks_only_for_its_own_use(read):
    assert read(links("AR_AUTO", "Y", "N"), use="walk").usable is None
    assert read(links("AR_MOTOR", "Y", "N")).usable is None
    assert read(links("AR_TRAFF", "Y", "N")).destination_only.tolist() == [False, True]


@pytest.mark.parametrize(
    ("header", "cells", "advice"),
    [
        ("access_code", "1 0", {"usable": "access_code"}),
        ("gated", "1 0", {"usable": "gated"}),
        ("flow_direction", "F B", {"network.direction": "flow_direction"}),
    ],
)
def test_a_column_that_is_not_obeyed_is_reported_with_advice_that_works(
    read, header, cells, advice
):
    text, ((role, name),) = links(header, *cells.split()), advice.items()
    with pytest.warns(DataWarning, match=f"{header} looks as if .* --column {role}={name}"):
        before = read(text)
    after = read(text, columns=advice)
    assert (before.n_edges, before.usable) == (2, None)
    assert after.n_edges == 3 or after.usable.tolist() == [True, False]
    assert header in read(text, include=[header]).features
    assert header not in read(text, exclude=[header]).features


def test_a_saved_network_keeps_its_closed_links_for_every_use(read, tmp_path):
    text = "u,v,highway,usable\n1,2,primary,1\n2,3,primary,0\n3,4,footway,0\n"
    write_network(read(text), tmp_path / "saved")
    assert read_network(tmp_path / "saved", use="car").usable.tolist() == [True, False, False]
    assert read_network(tmp_path / "saved", use="walk").usable.tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("column", "asked", "expected"),
    [
        ("lanes", None, "car"),
        ("lanes", "Foot", "walk"),
        ("usable", None, None),
        ("usable", "bike", "bike"),
    ],
)
def test_a_network_knows_whose_roads_it_holds(column, asked, expected, tmp_path):
    edges = pd.DataFrame({"from": [1, 2], "to": [2, 3], column: [1, 0]})
    network = Network.from_frames(edges, use=asked)
    write_network(network, tmp_path)
    assert network.use == read_network(tmp_path).use == expected
    assert read_network(tmp_path, use="bus").use == "bus"
