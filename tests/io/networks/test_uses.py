import pytest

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
    with pytest.warns(DataWarning, match="row 3: allowed_uses is 'Pkw'.*closed to car: 1"):
        assert read(links("allowed_uses", "auto", "Pkw")).usable.tolist() == [True, False]
    with pytest.warns(DataWarning, match="not obeyed"):
        assert read(links("allowed_uses", "Pkw")).usable is None


def test_a_network_with_no_road_for_cars(read):
    with pytest.warns(DataWarning, match="no edge is open to the use 'car'.*--use"):
        read(links("allowed_uses", "walk"))
