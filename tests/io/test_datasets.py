import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

from cia_graph.errors import InputError
from cia_graph.io import datasets
from cia_graph.io.read import read_network

NET = b"<NUMBER OF LINKS> 2\n<END OF METADATA>\n1 2 9 9 9 0.15 4 0 0 1\n2 1 9 9 9 0.15 4 0 0 1\n"


@pytest.fixture
def upstream(write, tmp_path, monkeypatch):
    """A server on loopback that stands in for the collection. Yields the paths asked of it."""
    write("upstream/Anaheim/Anaheim_net.tntp", NET)
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "upstream"))
    thread = threading.Thread(target=server.serve_forever, args=(0.01,))
    thread.start()
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda _: None))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CIA_GRAPH_DATA", raising=False)
    monkeypatch.setattr(datasets, "DOWNLOAD_URL", f"http://127.0.0.1:{server.server_port}")
    checksums = {"Anaheim_net.tntp": hashlib.sha256(NET).hexdigest()}
    monkeypatch.setitem(datasets.CHECKSUMS, "Anaheim", checksums)
    yield asked
    server.shutdown()
    thread.join()
    server.server_close()


def test_a_download_is_cached(upstream):
    assert read_network("anaheim").n_edges == read_network("Anaheim").n_edges == 2
    assert upstream == ["/Anaheim/Anaheim_net.tntp"]


def test_a_failed_download_is_tried_again(upstream, monkeypatch):
    serve = SimpleHTTPRequestHandler.do_GET

    def busy_at_first(handler):
        return serve(handler) if upstream else handler.send_error(503)

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", busy_at_first)
    assert read_network("anaheim").n_edges == 2
    assert len(upstream) > 1


def test_a_damaged_cache_is_fetched_again(upstream, tmp_path):
    read_network("anaheim")
    next(tmp_path.glob("cache/**/*.tntp")).write_bytes(NET[:-25])
    assert read_network("anaheim").n_edges == 2
    assert len(upstream) == 2


def test_other_bytes_are_refused_and_not_kept(upstream, write, tmp_path):
    write("upstream/Anaheim/Anaheim_net.tntp", NET.replace(b"9", b"8"))
    with pytest.raises(InputError, match="its checksum is wrong"):
        read_network("anaheim")
    assert not list(tmp_path.glob("cache/**/*.tntp"))


def test_offline_the_error_says_how_to_get_the_files(upstream, monkeypatch):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        monkeypatch.setattr(datasets, "DOWNLOAD_URL", f"http://127.0.0.1:{silent.getsockname()[1]}")
        with pytest.raises(InputError, match=r"Copy the folder Anaheim from .* CIA_GRAPH_DATA"):
            read_network("anaheim")


def test_local_data_comes_first(upstream, write, monkeypatch, tmp_path):
    write("data/tntp/Anaheim/Anaheim_net.tntp", NET.replace(b"1 2 9", b"1 3 9"))
    monkeypatch.setenv("CIA_GRAPH_DATA", str(tmp_path / "data"))
    assert read_network("anaheim").n_nodes == 3
    assert not upstream


def test_the_checksums_are_those_of_the_pinned_files(real_data):
    for folder, files in datasets.CHECKSUMS.items():
        for name, checksum in files.items():
            content = (real_data / "tntp" / folder / name).read_bytes()
            assert hashlib.sha256(content).hexdigest() == checksum


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "counts"), [("anaheim-paper", (413, 858, 38)), ("chicago-paper", (541, 2150, 0))]
)
def test_the_papers_cuts(real_data, name, counts):
    network = read_network(name)
    assert (network.n_nodes, network.n_edges, network.zone.sum()) == counts
    assert network.target == "log-volume"
    assert network.through.all()
