import pytest

from cia_graph.errors import InputError
from cia_graph.io.paths import read_paths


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
