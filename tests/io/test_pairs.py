import pytest

from cia_graph.errors import InputError
from cia_graph.io.pairs import read_pairs


@pytest.mark.parametrize(
    "content",
    [
        "source,target\n1,2\n30,4\n",
        "1,2\n30,4\n",
        "1 2\n30 4\n",
        "Trips to price\nTo;From;Note\n2;1;x\n\n4;30;y\n".encode("utf-16"),
        "origin,destination,weight\n1,2,\n30.0,4.0,\n",
    ],
)
def test_pairs(write, content):
    pairs = read_pairs(write("p.csv", content))
    assert pairs.to_dict("list") == {"source": [1, 30], "target": [2, 4]}


def test_one_bad_pair_leaves_the_others_as_they_are(write):
    pairs = read_pairs(write("p.csv", "source,target\n1,2\noops,\n007,3\n"))
    assert pairs.to_numpy().tolist() == [[1, 2], ["oops", ""], ["007", 3]]


@pytest.mark.parametrize(
    ("name", "text"),
    [("p.csv", "o;d;trips\n1;2;2,5\n"), ("p.tntp", "Origin 1\n 1 : 0; 2 : 2.5;\n")],
)
def test_pairs_with_demand(write, name, text):
    assert read_pairs(write(name, text)).to_numpy().tolist() == [[1, 2, 2.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Bern,Thun\nThun,Chur\n", "needs the columns source and target"),
        ("A,B\nB,C\n", "is A,B a pair"),
        ("source,target\n", "holds no pair"),
        ("source,target,weight\n1,2,-3\n", "row 2: weight is '-3'"),
    ],
)
def test_bad_pairs(write, text, message):
    with pytest.raises(InputError, match=message):
        read_pairs(write("p.csv", text))
