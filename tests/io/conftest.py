import pytest

from cia_graph.errors import naming_flags
from cia_graph.io import datasets
from cia_graph.io.read import read_network


@pytest.fixture
def write(tmp_path):
    """Writes a file of text or bytes, exactly as given, and returns its path."""

    def write(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def labels_by_ends():
    """Gives a network's known labels, under the ids of each edge's ends."""

    def labels_by_ends(network):
        ends = zip(network.node_ids[network.tail], network.node_ids[network.head], strict=True)
        pairs = zip(ends, network.label, network.known, strict=True)
        return {end: label for end, label, known in pairs if known}

    return labels_by_ends


@pytest.fixture
def read(write):
    """Reads the network in the text of an edge table, with any text of a table of labels."""

    def read(edges, labels=None, **options):
        feed = labels and write("feeds/feed.csv", labels)
        return read_network(write("edges.csv", edges), labels=feed, **options)

    return read


@pytest.fixture(autouse=True)
def no_download(monkeypatch, tmp_path):
    """No test reaches the real upstream, or the user's cache."""
    monkeypatch.setattr(datasets, "DOWNLOAD_URL", "nowhere:")
    monkeypatch.setenv("CIA_GRAPH_CACHE", str(tmp_path / "cache"))


@pytest.fixture(autouse=True)
def _messages_as_they_are_written():
    """With flags. ``tests/test_advice.py`` has them in Python's words."""
    with naming_flags():
        yield
