import shutil
import threading
import warnings
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pandas as pd
import pytest

from cia_graph import Network, RoutePlanner, generate_readings
from cia_graph.synthetic.region import generate_region

for library in ("fastapi", "uvicorn", "polyline"):
    pytest.importorskip(library, reason="needs the serve extra")

TOKEN = "a-token-for-tests"


@pytest.fixture(scope="session")
def village():
    """A generated network in degrees, with lengths in km and times in minutes."""
    flat = generate_region(300)
    degrees = flat.coordinates / [55.6, 111.2] + [10, 60]
    return replace(flat, coordinates=degrees, geographic=True, name="<b>Ås</b> & <script>")


@pytest.fixture(scope="session")
def readings(village):
    """Four weeks to learn from, and Monday 2025-03-31."""
    return generate_readings(village, days=29)


@pytest.fixture(scope="session")
def planner(saved):
    return RoutePlanner.load(saved)


@pytest.fixture(scope="session")
def saved(village, readings, tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "village.cia"
    past = readings[readings["time"] < "2025-03-31"]
    RoutePlanner(model="constant", random_state=0).fit(village, observations=past).save(path)
    return path


@pytest.fixture(scope="session")
def jam(readings):
    """Monday's readings before eight, at twice their cost."""
    morning = readings[readings["time"].between("2025-03-31", "2025-03-31 07:59")]
    return morning.assign(cost=2 * morning["cost"])


@pytest.fixture(scope="session")
def stops(village):
    """Four nodes that lie far apart: their ids, and their longitudes and latitudes."""
    x, y = village.coordinates.T
    nodes = [x.argmin(), x.argmax(), y.argmin(), y.argmax()]
    return village.node_ids[nodes].tolist(), village.coordinates[nodes].round(6).tolist()


@pytest.fixture(scope="session")
def path_of(stops):
    """The part of a URL that names some of the stops."""
    return lambda *rows: ";".join("{},{}".format(*stops[1][row]) for row in rows)


@pytest.fixture
def save_street(tmp_path):
    """Saves a model of the road A-B-C, with known times, and the one-way road D-E beside it."""

    def save(**changes):
        roads = pd.DataFrame(
            {
                "edge": ["ab", "bc", "de"],
                "from": list("ABD"),
                "to": list("BCE"),
                "oneway": ["no", "no", "yes"],
                "minutes": [1.0, 2.0, 3.0],
            }
        )
        nodes = pd.DataFrame(
            {"id": list("ABCDE"), "lon": [0, 0.01, 0.03, 0, 0.01], "lat": [0, 0, 0, 0.1, 0.1]}
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # So small a network has too few routes to calibrate.
            network = replace(Network.from_frames(roads, nodes, target="minutes"), **changes)
            RoutePlanner(model="constant", random_state=0).fit(network).save(
                tmp_path / "street.cia"
            )
        return tmp_path / "street.cia"

    return save


@contextmanager
def running(path, token, **options):
    """A client of a real server on a free loopback port. Its ``served`` is the server's model."""
    import httpx
    import uvicorn

    from cia_graph.service import app

    served = app.ServedModel(path, **options)
    with app.bound_socket("127.0.0.1", 0) as listener:
        listener.listen()
        server = uvicorn.Server(app.configure(served, token))
        thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
        thread.start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            with httpx.Client(base_url=url, timeout=60, trust_env=False, verify=False) as client:
                client.served, client.url = served, url
                yield client
        finally:
            server.should_exit = True
            thread.join(30)


@pytest.fixture(scope="session")
def serve():
    """For fixtures that keep a server of their own."""
    return running


@pytest.fixture(scope="session")
def client(saved):
    """For tests that change nothing."""
    with running(saved, None) as shared:
        yield shared


@pytest.fixture
def start():
    """Starts a server of one's own. Its client has the token."""
    with ExitStack() as stack:

        def started(path, **options):
            client = stack.enter_context(running(path, TOKEN, **options))
            client.headers["Authorization"] = f"Bearer {TOKEN}"
            return client

        yield started


@pytest.fixture
def fresh_file(saved, tmp_path):
    """A copy of the model, to replace or to damage."""
    return shutil.copyfile(saved, tmp_path / "village.cia")
