"""Load the server with mixed requests, while readings are posted and its model is replaced.

It starts a server of its own on the loopback address. Each run stops after its count of requests,
or fails after its time. The clients share the machine with the server.
"""

import argparse
import http.client
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from _harness import DOCS, report
from records import public_case

from cia_graph import Network, RoutePlanner, generate_city, generate_readings

CASES = {
    "porto": "Porto, taxi journeys",
    "porto-readings": "Porto, generated readings",
    "city": "Generated city",
}
N_CLIENTS, DAYS = 8, 14
# A request's kind, its share, and its number of coordinates.
MIX = [("route", 0.7, 2), ("route", 0.1, 5), ("table", 0.1, 10), ("nearest", 0.1, 1)]
LARGE_TABLE = 1000
LONGEST_RUN_SECONDS = 900
TOKEN = secrets.token_hex()


@dataclass(frozen=True)
class Server:
    port: int
    process: psutil.Process
    deadline: float

    def connect(self) -> closing[http.client.HTTPConnection]:
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=300))

    def ask(
        self, connection: http.client.HTTPConnection, url: str, body: str | None = None
    ) -> bytes:
        """The answer. Any failure ends the benchmark."""
        if time.monotonic() > self.deadline:
            raise SystemExit(f"The run took more than {LONGEST_RUN_SECONDS} seconds")
        headers = {"Authorization": f"Bearer {TOKEN}"} if body else {}
        connection.request("POST" if body else "GET", url, body, headers)
        answer = connection.getresponse()
        content = answer.read()
        if answer.status != 200:
            raise SystemExit(f"{url[:200]} gave {answer.status}: {content[:300]!r}")
        return content

    def once(self, url: str, body: str | None = None) -> bytes:
        with self.connect() as connection:
            return self.ask(connection, url, body)

    def latencies(
        self, urls: Sequence[str], going: Callable[[], bool] = lambda: True
    ) -> list[float]:
        """Milliseconds for each request of one client, for as long as it is ``going``."""
        found = []
        with self.connect() as connection:
            for url in urls:
                start = time.perf_counter()
                self.ask(connection, url)
                found.append(1000 * (time.perf_counter() - start))
                if not going():
                    break
        return found

    def load(self, urls: Sequence[str]) -> list[float]:
        with ThreadPoolExecutor(N_CLIENTS) as pool:
            shares = [urls[client::N_CLIENTS] for client in range(N_CLIENTS)]
            return [one for share in pool.map(self.latencies, shares) for one in share]

    def replace_model(self, model: Path) -> None:
        """Put a new file in the model's place, and wait until it is served."""
        before = self.health()["model"]["loaded"]
        Path(shutil.copyfile(model, model.with_suffix(".new"))).replace(model)
        while self.health()["model"]["loaded"] == before:
            time.sleep(0.1)

    def health(self) -> Any:
        return json.loads(self.once("/health"))


@contextmanager
def serving(model: Path) -> Iterator[Server]:
    command = [Path(sys.executable).with_name("cia-graph"), "serve", model, "--port", "0"]
    environment = os.environ | {"CIA_GRAPH_TOKEN": TOKEN}
    with psutil.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stderr:
                if address := re.search(r"http://127\.0\.0\.1:(\d+)", line):
                    yield Server(int(address[1]), process, time.monotonic() + LONGEST_RUN_SECONDS)
                    return
                print(line, end="", file=sys.stderr)
            raise SystemExit("The server did not start")
        finally:
            process.terminate()


def fitted(
    case: str, learner: str, model: Path
) -> tuple[Network, pd.Timestamp, pd.DataFrame | None]:
    """Save a case's model. Gives its network, the day after its data, and any readings of that."""
    planner, feed = RoutePlanner(model=learner, random_state=0), None
    if case == "city":
        network, measured = generate_city(), 0.9
    else:
        _, network, _, journeys = public_case("porto")
    if case == "porto":
        planner.fit(network, journeys=journeys)
    else:
        if case != "city":  # Porto has no readings: a tenth of its links get some, at 30 km/h.
            seconds = np.maximum(network.features["length"].to_numpy(), 1) / (30 / 3.6)
            network, measured = replace(network, label=seconds, unit="s"), 0.1
        readings = generate_readings(network, days=DAYS + 1, measured=measured)
        is_last = readings["time"] >= readings["time"].max().normalize()
        planner.fit(network.hide(network.known), observations=readings[~is_last])
        feed = readings[is_last]
    planner.save(model)
    return network, pd.Timestamp(planner.summary()["last"]).normalize() + pd.Timedelta(days=1), feed


def requests(
    network: Network, day: pd.Timestamp, kinds: Sequence[tuple[str, float, int]], n: int, seed: int
) -> list[str]:
    """URLs between random places, for any minute of the day, as estimates or as budgets."""
    assert network.coordinates is not None
    rng, urls = np.random.default_rng(seed), []
    shares = np.array([share for _, share, _ in kinds])
    for kind in rng.choice(len(kinds), n, p=shares / shares.sum()):
        service, _, n_points = kinds[kind]
        points = rng.choice(network.coordinates, n_points) + rng.normal(0, 1e-4, (n_points, 2))
        depart = day + pd.Timedelta(minutes=int(rng.integers(24 * 60)))
        path = ";".join(f"{x:.6f},{y:.6f}" for x, y in points)
        profile = rng.choice(["driving", "p90"])
        urls.append(f"/{service}/v1/{profile}/{path}?depart={depart.isoformat()}")
    return urls


def measure(case: str, learner: str, n_requests: int, n_rounds: int, folder: Path) -> list[str]:
    model = folder / f"{case}.cia"
    network, day, feed = fitted(case, learner, model)
    mixed = requests(network, day, MIX, n_requests, seed=0)
    routes = requests(network, day, MIX[:1], n_requests // 4, seed=1)
    (large,) = requests(network, day, [("table", 1, LARGE_TABLE)], 1, seed=2)
    with serving(model) as server, ThreadPoolExecutor(1) as beside:

        def disturb(turn: int) -> None:
            if feed is not None:
                days, hour = divmod(turn, 24)
                rows = feed[feed["time"].dt.hour == hour]
                rows = rows.assign(time=rows["time"] + pd.Timedelta(days=days))
                server.once("/live", rows.to_csv(index=False))
            if turn % 2:
                server.replace_model(model)

        latencies, megabytes = [], []
        for turn in range(n_rounds):
            disturbing = beside.submit(disturb, turn)
            latencies += server.load(mixed[turn::n_rounds])
            disturbing.result()
            megabytes.append(server.process.memory_info().rss / 1e6)
        print("MB after each round:", *(f"{one:.0f}" for one in megabytes), flush=True)

        start = time.perf_counter()
        alone = server.load(routes)
        rate = len(routes) / (time.perf_counter() - start)

        start, table = time.perf_counter(), beside.submit(server.once, large)
        meanwhile = server.latencies(routes, lambda: not table.done())
        table.result()
        table_seconds = time.perf_counter() - start
    _, early, _, late = (part.mean() for part in np.array_split(megabytes, 4))
    return [
        f"{rate:,.0f}",
        *(
            "{:.0f}, {:.0f}".format(*np.percentile(ms, [50, 99]))
            for ms in (alone, latencies, meanwhile)
        ),
        f"{table_seconds:.1f}",
        f"{early:.0f}, {late:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES)[:2])
    parser.add_argument("--requests", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=20, help="each posts an hour of readings")
    parser.add_argument("--model", default="default", help="constant is the quickest to fit")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        found = {
            case: measure(case, options.model, options.requests, options.rounds, Path(folder))
            for case in options.cases
        }
    header = ["Model", "Routes a second", "Routes, ms", "Mixed, ms"]
    header += ["Routes beside a large table, ms", "That table, s", "MB, early and late"]
    rows = [header, ["---"] * len(header), *([CASES[case], *found[case]] for case in found)]
    note = (
        f"Latencies are the median and the 99th percentile. {N_CLIENTS} clients share"
        f" {os.cpu_count()} cores with the server. None of {options.requests:,} mixed requests"
        f" failed, across {options.rounds // 2} model swaps and, with readings,"
        f" {options.rounds} posts."
        f" Memory is for their second and last quarters. The table has {LARGE_TABLE**2:,} cells."
    )
    report("service", [*(f"| {' | '.join(row)} |" for row in rows), "", note], options.docs)


if __name__ == "__main__":
    main()
