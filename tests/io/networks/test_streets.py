import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.io.formats.saved_folder import write_network
from cia_graph.io.read import read_network
from cia_graph.network.network import Network

NAMES = ["007", "1.50", "NA", "=cmd()", "<script>", None, "Rue d'Été, Nord", "[unnamed]", "None"]


def names(network):
    return [None if pd.isna(name) else name for name in network.street_names]


def chain(**columns):
    n = len(next(iter(columns.values())))
    return pd.DataFrame({"from": range(n), "to": range(1, n + 1), **columns})


def line(place):
    return [[place / 1000, 0.0], [(place + 1) / 1000, 0.0]]


def as_xlsx(frame, path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        frame.to_excel(writer, index=False)
        for cell in writer.book.active["C"]:
            cell.data_type = "s"


def as_graphml(frame, path):
    graph = nx.DiGraph()
    for tail, head, name in frame.itertuples(index=False):
        graph.add_edge(tail, head, name=str(np.nan if pd.isna(name) else name))
    nx.write_graphml(graph, path)


def as_geojson(frame, path):
    features = [
        {"properties": row, "geometry": {"type": "LineString", "coordinates": line(row["from"])}}
        for row in json.loads(frame.assign(oneway="yes").to_json(orient="records"))
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def as_layer(frame, path):
    import geopandas
    import shapely

    lines = [shapely.LineString(line(place)) for place in frame["from"]]
    layer = geopandas.GeoDataFrame(frame.assign(oneway="yes"), geometry=lines, crs=4326)
    (layer.to_parquet if path.suffix == ".geoparquet" else layer.to_file)(path)


WRITERS = {
    "edges.csv": lambda frame, path: frame.to_csv(path, index=False),
    "edges.parquet": pd.DataFrame.to_parquet,
    "edges.xlsx": as_xlsx,
    "town.graphml": as_graphml,
    "town.geojson": as_geojson,
    "town.gpkg": as_layer,
    "town.geoparquet": as_layer,
}


@pytest.mark.parametrize("file", WRITERS)
def test_names_stay_text(file, tmp_path):
    WRITERS[file](chain(name=NAMES), tmp_path / file)
    network = read_network(tmp_path / file)
    assert names(network) == NAMES
    assert network.column_roles[str(tmp_path / file)]["name"] == "street name"
    assert "name" not in network.features


@pytest.mark.parametrize("header", ["Street Name", "FULLNAME", "ST_NAME", "road_name", "ref"])
def test_names_that_all_look_like_numbers_are_not_rewritten(read, header):
    network = read(f"from;to;cost;{header}\n1;2;1,5;1,50\n2;3;2,5;1.200\n3;1;3,5;007\n")
    assert names(network) == ["1,50", "1.200", "007"]
    assert network.label.tolist() == [1.5, 2.5, 3.5]


def test_a_column_that_is_the_label_or_an_id_names_no_street(read):
    network = read("from;to;ref;name\n1;2;1,5;a\n2;3;2,5;b\n", target="ref", columns={"id": "name"})
    assert network.label.tolist() == [1.5, 2.5]
    assert network.street_names is None


def test_a_road_number_stands_in_and_both_directions_are_named(read):
    network = read("from,to,oneway,ref,name\n1,2,no,A1,High St\n2,3,no,B2,\n3,4,yes,,\n")
    assert names(network) == ["High St", "High St", "B2", "B2", None]


def test_the_user_names_the_column(read):
    text = "from,to,name,Straße\n1,2,a,Ring\n2,3,b,\n"
    assert names(read(text, columns={"street_name": "Straße"})) == ["Ring", None]
    with pytest.raises(InputError, match="no column 'rue'"):
        read(text, columns={"street_name": "rue"})


def test_a_feature_that_names_streets_is_still_a_feature(read):
    network = read("from,to,street\n1,2,Elm\n2,3,Oak\n")
    assert names(network) == network.features["street"].tolist() == ["Elm", "Oak"]
    assert next(iter(network.column_roles.values()))["street"] == "street name, and a feature"


@pytest.mark.parametrize("blank", [None, " ", np.nan, False, []])
def test_with_no_name_anywhere_there_are_none(blank):
    assert Network.from_frames(chain(name=[blank, blank])).street_names is None


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (["Mill Lane", "High St"], "High St / Mill Lane"),
        (str(["King's Rd, East", "007"]), "007 / King's Rd, East"),
        ("['cut short", "['cut short"),
        (66.0, "66"),
        ('{"primary": "Elm", "common": null}', "Elm"),
    ],
)
def test_what_a_graph_may_hold_as_a_name(cell, expected):
    assert names(Network.from_networkx(nx.Graph([(1, 2, {"name": cell})]))) == [expected] * 2


def test_overture(tmp_path):
    given = [{"primary": "Elm", "rules": [{"value": "Old Elm"}]}, None]
    as_layer(chain(names=given), tmp_path / "segments.geoparquet")
    assert names(read_network(tmp_path / "segments.geoparquet")) == ["Elm", None]


def test_gmns(write):
    write("gmns/node.csv", "node_id,name,x_coord,y_coord\n1,Depot,0,0\n2,Mall,500,0\n")
    links = write("gmns/link.csv", "link_id,name,from_node_id,to_node_id,directed\n7,007,1,2,0\n")
    assert names(read_network(links.parent)) == ["007", "007"]


@pytest.mark.parametrize("include", [[], ["street_name"]])
def test_a_saved_folder_gives_the_names_back(tmp_path, include):
    network = Network.from_frames(chain(street_name=NAMES), include=include)
    write_network(network, tmp_path)
    again = read_network(tmp_path)
    assert names(again) == NAMES
    assert list(again.features) == include
    assert ",=cmd" not in (tmp_path / "edges.csv").read_text()
