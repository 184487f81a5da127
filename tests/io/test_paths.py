import pandas as pd
import pytest

from cia_graph.errors import InputError
from cia_graph.io.records.pairs import read_path_table, read_paths


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.txt", "1 117\n5 6 5\n"),
        ("p.csv", "# two paths\r\n1,117\r\n5,6,5\r\n"),
        ("p.txt", "1 -> 117\n[5, 6, 5]\n"),
        ("p.csv", "name,nodes\na,1 117\nb,5 6 5\n"),
        ("p.csv", "name;nodes\na;1,117\nb;5,6,5\n"),
        ("p.csv", "nodes\n1 117\n5 6 5\n"),
        ("p.csv", 'nodes\n"1,117"\n"5,6,5"\n'),
        ("p.csv", "nodes\n1,117\n5,6,5\n"),
        ("p.csv", "path,step,node\na,2,117\nb,1,5\na,1,1\nb,2,6\nb,10,5\n"),
        ("p.json", "[[1.0, 117], [5, 6, 5]]"),
        ("p.json", '{"routes": [{"nodes": [1, 117]}, {"nodes": [5, 6, 5]}]}'),
    ],
)
def test_paths(write, name, text):
    assert read_paths(write(name, text)) == [[1, 117], [5, 6, 5]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.txt", "\n", "holds no path"),
        ("p.csv", "name,nodes\na,\n", "row 2: nodes is '', which names no node"),
        ("p.json", "[[1, 2], [null]]", "path 2: expected a list of node ids"),
    ],
)
def test_bad_paths(write, name, text, message):
    with pytest.raises(InputError, match=message):
        read_paths(write(name, text))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("p.csv", "edges\n1 117\n5,6,5\n"),
        ("p.csv", "cost,Link IDs\n60,1 117\n70,5 6 5\n"),
        ("p.csv", "trip,edge\na,1\na,117\nb,5\nb,6\nb,5\n"),
        ("p.json", '[{"edges": [1, 117]}, {"edges": [5, 6, 5]}]'),
    ],
)
def test_edges_are_never_taken_for_nodes(write, name, text):
    assert read_path_table(write(name, text)).to_dict("list") == {"edges": [[1, 117], [5, 6, 5]]}
    with pytest.raises(InputError, match="lists edges"):
        read_paths(write(name, text))


def test_a_path_keeps_its_departure(write):
    paths = read_path_table(
        write("p.csv", "path,node,time\na,1,25/03/2024 8:00\na,2,\nb,2,\nb,3,\n")
    )
    assert paths["depart"].tolist() == [pd.Timestamp("2024-03-25 08:00"), pd.NaT]
