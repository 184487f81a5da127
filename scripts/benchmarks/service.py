"""Load the server with mixed requests, while readings are posted and its model is replaced.

The part `speed` times requests. The part `endurance` counts the failures and follows the memory of
a server with --state, and then kills one again and again to count the updates that it loses.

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
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

from cia_graph import Network, RoutePlanner, generate_city, generate_readings
from scripts.benchmarks.harness import DOCS, report
from scripts.benchmarks.records import public_case

CASES = {
    "porto": "Porto, taxi journeys",
    "porto-readings": "Porto, generated readings",
    "city": "Generated city",
}
N_CLIENTS, DAYS = 8, 14
# A request's kind, its share, and its number of coordinates.
MIX = [("route", 0.7, 2), ("route", 0.1, 5), ("table", 0.1, 10), ("nearest", 0.1, 1)]
LARGE_TABLE = 1000
LONGEST_RUN_SECONDS = 3600
# A server is killed at a random time, up to so long after its first acknowledgement.
LONGEST_LIFE_SECONDS = 2.0
# A server frees what an update replaced within a second. Memory is compared after that.
SETTLE_SECONDS = 2.0
NO_ANSWER = (OSError, http.client.HTTPException)
TOKEN = secrets.token_hex()


class Refused(Exception):
    """An answer whose status is not 200."""


@dataclass(frozen=True)
class Server:
    port: int
    process: psutil.Process
    deadline: float

    def connect(self) -> closing[http.client.HTTPConnection]:
        return closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=300))

    def ask(
        self,
        connection: http.client.HTTPConnection,
        url: str,
        body: str | None = None,
        method: str | None = None,
    ) -> bytes:
        """The answer. A failure ends the benchmark, unless it is being counted."""
        if time.monotonic() > self.deadline:
            raise SystemExit(f"The run took more than {LONGEST_RUN_SECONDS} seconds")
        headers = {"Authorization": f"Bearer {TOKEN}"}
        connection.request(method or ("POST" if body else "GET"), url, body, headers)
        answer = connection.getresponse()
        content = answer.read()
        if answer.status != 200:
            raise Refused(f"{url[:200]} gave {answer.status}: {content[:300]!r}")
        return content

    def once(self, url: str, body: str | None = None, method: str | None = None) -> bytes:
        with self.connect() as connection:
            return self.ask(connection, url, body, method)

    def failures(self, urls: Sequence[str]) -> int:
        """How many requests of one client are refused, or get no answer."""
        n_failed = 0
        with self.connect() as connection:
            for url in urls:
                try:
                    self.ask(connection, url)
                except (Refused, *NO_ANSWER) as error:
                    print(repr(error), file=sys.stderr)
                    connection.close()  # The next request opens it again.
                    n_failed += 1
        return n_failed

    def slow_link(self, edge: object) -> str:
        """Post a closure that cuts no place off, and give its id."""
        answer = self.once("/closures", json.dumps({"factors": {str(edge): 1.5}}))
        return str(json.loads(answer)["closure"]["id"])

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
def serving(model: Path, *options: str | Path) -> Iterator[Server]:
    program = Path(sys.executable).with_name("cia-graph")
    command = [program, "serve", model, "--port", "0", *options]
    environment = os.environ | {"CIA_GRAPH_TOKEN": TOKEN}
    with psutil.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stderr:
                if address := re.search(r"http://127\.0\.0\.1:(\d+)", line):
                    # A pipe that nobody reads would fill, and the server then stop.
                    threading.Thread(target=pass_on, args=[process.stderr], daemon=True).start()
                    yield Server(int(address[1]), process, time.monotonic() + LONGEST_RUN_SECONDS)
                    return
                print(line, end="", file=sys.stderr)
            raise SystemExit("The server did not start")
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


def pass_on(log: Iterable[str]) -> None:
    with suppress(ValueError):  # It is closed when the server ends.
        sys.stderr.writelines(line for line in log if "Took up" not in line)


class Fitted(NamedTuple):
    """A saved model, its network, the day after its data, and any readings of that day."""

    model: Path
    network: Network
    day: pd.Timestamp
    feed: pd.DataFrame | None


def fitted(case: str, learner: str, model: Path) -> Fitted:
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
    day = pd.Timestamp(planner.summary()["last"]).normalize() + pd.Timedelta(days=1)
    return Fitted(model, network, day, feed)


def hour_of(feed: pd.DataFrame, turn: int) -> str:
    """An hour of a day's readings, as CSV. The day repeats for as many turns as there are."""
    days, hour = divmod(turn, 24)
    rows = feed[feed["time"].dt.hour == hour]
    return str(rows.assign(time=rows["time"] + pd.Timedelta(days=days)).to_csv(index=False))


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


def speed(case: Fitted, n_requests: int, n_rounds: int) -> list[str]:
    model, network, day, feed = case
    mixed = requests(network, day, MIX, n_requests, seed=0)
    routes = requests(network, day, MIX[:1], n_requests // 4, seed=1)
    (large,) = requests(network, day, [("table", 1, LARGE_TABLE)], 1, seed=2)
    with serving(model) as server, ThreadPoolExecutor(1) as beside:

        def disturb(turn: int) -> None:
            if feed is not None:
                server.once("/live", hour_of(feed, turn))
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


def endurance(case: Fitted, n_requests: int, n_posts: int) -> list[str]:
    """The failures, and the memory after a tenth of the requests and after all of them."""
    model, network, day, feed = case
    assert feed is not None
    urls = requests(network, day, MIX, n_requests, seed=3)
    # The live clock soon passes the day of these departures, so half leave now instead.
    urls[::2] = [url.partition("?")[0] for url in urls[::2]]
    with (
        serving(model, "--state", model.with_suffix(".endurance")) as server,
        ThreadPoolExecutor(N_CLIENTS + 1) as pool,
    ):
        # A server keeps a day of readings, so one that has fewer grows for a good reason.
        server.once("/live", feed.to_csv(index=False))
        closures = [server.slow_link(network.edge_ids[0])]

        def update(turn: int) -> None:
            server.once("/live", hour_of(feed, 24 + turn))
            if turn % 5 == 0:
                closures.append(server.slow_link(network.edge_ids[turn % network.n_edges]))
                server.once(f"/closures/{closures.pop(0)}", method="DELETE")

        n_failed, megabytes = 0, []
        for turn, rows in enumerate(np.array_split(np.arange(n_requests), n_posts)):
            updating = pool.submit(update, turn)
            shares = [[urls[row] for row in rows[client::N_CLIENTS]] for client in range(N_CLIENTS)]
            n_failed += sum(pool.map(server.failures, shares))
            if error := updating.exception():
                print(repr(error), file=sys.stderr)
                n_failed += 1
            if turn + 1 in (n_posts // 10, n_posts):
                time.sleep(SETTLE_SECONDS)
            megabytes.append(server.process.memory_info().rss / 1e6)
    print("MB after each post:", *(f"{one:.0f}" for one in megabytes), flush=True)
    early, late = megabytes[n_posts // 10 - 1], megabytes[-1]
    return [f"{n_failed:,}", f"{early:.0f}", f"{late:.0f}", f"{late / early - 1:+.1%}"]


@dataclass
class Ledger:
    """What a client has been told, and so what a server must still have after a crash."""

    n_sent: int = 0
    n_acknowledged: int = 0
    n_readings: int = 0
    newest: str = ""
    standing: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)

    def update(self, server: Server, feed: pd.DataFrame) -> None:
        """Post a reading that is the newest yet, add a closure, and remove an earlier one."""
        self.n_sent += 1
        row = feed.head(1).assign(time=feed["time"].min() + pd.Timedelta(seconds=self.n_sent))
        self.newest = json.loads(server.once("/live", row.to_csv(index=False)))["live"]["newest"]
        self.n_readings += 1
        self.n_acknowledged += 1
        self.standing.append(server.slow_link(row["edge"].iloc[0]))
        self.n_acknowledged += 1
        if len(self.standing) > 3:
            oldest = self.standing.pop(0)  # Until the answer comes, it may be there or not.
            server.once(f"/closures/{oldest}", method="DELETE")
            self.removed.append(oldest)
            self.n_acknowledged += 1

    def audit(self, server: Server) -> int:
        """How many acknowledged updates the server lacks. What it has is then the new account."""
        live = server.health()["live"] or {"readings": 0, "newest": ""}
        ids = [closure["id"] for closure in json.loads(server.once("/closures"))["closures"]]
        # A post that was kept but never acknowledged must not make up for one that was lost.
        n_kept = live["readings"] - (live["newest"] > self.newest)
        n_lost = max(self.n_readings - n_kept, 0)
        n_lost += len(set(self.standing) - set(ids)) + len(set(self.removed) & set(ids))
        self.n_readings, self.newest = live["readings"], live["newest"]
        self.standing, self.removed = ids, []
        return int(n_lost)


def crashes(case: Fitted, n_kills: int) -> list[str]:
    """The updates that were acknowledged before each SIGKILL, and how many of them were lost."""
    assert case.feed is not None
    ledger, n_lost = Ledger(), 0
    options = "--state", case.model.with_suffix(".crashes")
    for life in np.random.default_rng(4).uniform(0, LONGEST_LIFE_SECONDS, n_kills):
        with serving(case.model, *options) as server:
            n_lost += ledger.audit(server)
            ledger.update(server, case.feed)
            (killer := threading.Timer(life, server.process.kill)).start()
            with suppress(*NO_ANSWER):
                while True:
                    ledger.update(server, case.feed)
            killer.join()
    with serving(case.model, *options) as server:
        n_lost += ledger.audit(server)
    return [f"{ledger.n_acknowledged:,}", f"{n_lost:,}"]


def report_speed(cases: dict[str, Fitted], options: argparse.Namespace) -> None:
    header = ["Model", "Routes a second", "Routes, ms", "Mixed, ms"]
    header += ["Routes beside a large table, ms", "That table, s", "MB, early and late"]
    rows = [[name, *speed(case, options.requests, options.rounds)] for name, case in cases.items()]
    note = (
        f"Latencies are the median and the 99th percentile. {N_CLIENTS} clients share"
        f" {os.cpu_count()} cores with the server. None of {options.requests:,} mixed requests"
        f" failed, across {options.rounds // 2} model swaps and, with readings,"
        f" {options.rounds} posts."
        f" Memory is for their second and last quarters. The table has {LARGE_TABLE**2:,} cells."
    )
    report("service", [*table_lines(header, rows), "", note], options.docs)


def report_endurance(cases: dict[str, Fitted], options: argparse.Namespace) -> None:
    n_requests, n_posts, n_kills = options.long_requests, options.posts, options.kills
    header = ["Model", "Failures", f"MB after {n_requests // 10:,}", f"MB after {n_requests:,}"]
    header += ["Change", "Updates acknowledged", "Lost"]
    rows = [
        [name, *endurance(case, n_requests, n_posts), *crashes(case, n_kills)]
        for name, case in cases.items()
        if case.feed is not None
    ]
    note = (
        f"{N_CLIENTS} clients share {os.cpu_count()} cores with a server that has `--state` and"
        f" starts with a day of readings. Among their {n_requests:,} mixed requests come"
        f" {n_posts} posts of an hour's readings, and every fifth also replaces a closure."
        f" Memory is read {SETTLE_SECONDS:g} seconds after the requests. The last two columns are"
        f" for a server that is killed {n_kills} times while it takes updates."
        f" The model is `{options.model}`."
    )
    report("service-endurance", [*table_lines(header, rows), "", note], options.docs)


def table_lines(header: list[str], rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]


PARTS = {"speed": report_speed, "endurance": report_endurance}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES)[:2])
    parser.add_argument("--requests", type=int, default=20_000, help="for speed")
    parser.add_argument("--rounds", type=int, default=20, help="each posts an hour of readings")
    parser.add_argument("--long-requests", type=int, default=100_000, help="for endurance")
    parser.add_argument("--posts", type=int, default=100, help="among those; a multiple of 10")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--model", default="default", help="constant is the quickest to fit")
    parser.add_argument("--docs", type=Path, default=DOCS)
    options = parser.parse_args()
    if options.posts < 10 or options.posts % 10:
        parser.error("--posts must be a multiple of 10, since memory is read after a tenth of them")
    with_readings = [case for case in options.cases if case != "porto"]
    if "endurance" in options.parts and not with_readings:
        parser.error("endurance needs a case with readings")
    with tempfile.TemporaryDirectory() as folder:
        cases = {
            CASES[case]: fitted(case, options.model, Path(folder, f"{case}.cia"))
            for case in (options.cases if "speed" in options.parts else with_readings)
        }
        for part in options.parts:
            PARTS[part](cases, options)


if __name__ == "__main__":
    main()
