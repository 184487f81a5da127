"""The map in a real browser, which may open the map's file and nothing else."""

import io
import math
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from PIL import Image

from cia_graph.errors import InputError
from cia_graph.plotting import maps, style, write_map

pytestmark = pytest.mark.slow

pytest.importorskip("bokeh", reason="needs the maps extra")

OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
]
LONGITUDE, LATITUDE = 10.0, 60.0
TILE_COLOUR = (255, 0, 255)
HEADING = 110
LEGEND_AND_BAR = 200, 130


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if found is None:
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


class Visit:
    """An open map. Any other request is recorded, then refused or answered with ``tile``."""

    def __init__(self, context, path):
        self.url, self.requests, self.errors, self.tile = path.as_uri(), [], [], None
        context.route("**/*", self._answer)
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.errors.append(error))
        self.page.goto(self.url)
        self.wait_until(lambda: len(self.pixels_of(style.ROUTE)) > 500)

    def _answer(self, route):
        if route.request.url == self.url:
            return route.continue_()
        self.requests.append(route.request.url)
        if self.tile is None:
            return route.abort()
        return route.fulfill(body=self.tile, headers={"Access-Control-Allow-Origin": "*"})

    def wait_until(self, condition):
        for _ in range(150):
            if condition():
                return
            self.page.wait_for_timeout(200)
        pytest.fail(f"the page never got there; its errors: {self.errors}")

    def picture(self):
        """The map itself, without the heading, the legend and the colour bar."""
        pixels = np.array(Image.open(io.BytesIO(self.page.screenshot())).convert("RGB"), int)
        left, right = LEGEND_AND_BAR
        pixels[:HEADING] = pixels[:, :left] = pixels[:, -right:] = 255
        return pixels

    def pixels_of(self, colour):
        """x and y of each pixel of this colour."""
        near = abs(self.picture() - 255 * np.array(to_rgb(colour))).max(axis=2) < 8
        return np.argwhere(near)[:, ::-1]

    def road_pixels(self):
        red, green, _ = self.picture().T
        return int((green > red + 30).sum())

    def point_at_route(self):
        pixels = self.pixels_of(style.ROUTE)
        self.page.mouse.move(*pixels[len(pixels) // 2].tolist())


@pytest.fixture
def visit(browser, tmp_path):
    context = browser.new_context(viewport={"width": 1000, "height": 600}, offline=True)

    def write_and_open(planner):
        ids = planner.network.node_ids
        pairs = [(ids[0], ids[-1]), (ids[0], "nowhere")]
        write_map(planner, planner.routes(pairs), tmp_path / "map.html")
        return Visit(context, tmp_path / "map.html")

    yield write_and_open
    context.unroute_all(behavior="ignoreErrors")
    context.close()


@pytest.fixture(scope="module")
def on_earth(town, quick_fit):
    degrees = town.coordinates / [55.6, 111.2] + [LONGITUDE, LATITUDE]
    return quick_fit(replace(town, coordinates=degrees, geographic=True))


def test_the_network_and_route_show_with_no_tiles(visit, on_earth):
    opened = visit(on_earth)
    assert opened.road_pixels() > 5_000
    assert opened.requests == []
    opened.page.get_by_text("1 of 2 pairs have a route").wait_for()
    opened.page.get_by_text(str(on_earth.guarantee())).wait_for()

    opened.point_at_route()
    shown = on_earth.route(1, on_earth.network.n_nodes)
    opened.page.get_by_text(
        style.cost_in_words(shown.estimate, shown.lower, shown.upper)
    ).wait_for()

    opened.page.get_by_role("checkbox").check()
    opened.wait_until(lambda: opened.requests)
    assert opened.road_pixels() > 5_000
    assert len(opened.pixels_of(style.ROUTE)) > 500
    assert opened.errors == []


def test_the_background_is_of_the_right_place(visit, on_earth):
    opened, tile = visit(on_earth), io.BytesIO()
    Image.new("RGB", (256, 256), TILE_COLOUR).save(tile, "png")
    opened.tile = tile.getvalue()
    opened.page.get_by_role("checkbox").check()
    opened.wait_until(lambda: np.median(opened.picture()[150:, 200:800, 1]) < 200)

    asked = {tuple(map(int, re.findall(r"\d+", url))) for url in opened.requests}
    zoom, latitude = max(asked)[0], math.radians(LATITUDE)
    x = (LONGITUDE + 180) / 360
    y = (1 - math.log(math.tan(latitude) + 1 / math.cos(latitude)) / math.pi) / 2
    assert zoom >= 10
    assert (zoom, int(x * 2**zoom), int(y * 2**zoom)) in asked


def test_a_projected_map_has_no_background_and_zooms(visit, planner):
    opened = visit(planner)
    assert opened.page.get_by_role("checkbox").count() == 0
    height = np.ptp(opened.pixels_of(style.ROUTE)[:, 1])
    opened.page.mouse.move(500, 350)
    opened.page.mouse.wheel(0, 300)
    opened.wait_until(lambda: np.ptp(opened.pixels_of(style.ROUTE)[:, 1]) < 0.9 * height)
    assert (opened.requests, opened.errors) == ([], [])


def test_a_schematic_map_shows_markup_in_names_as_text(visit, town, quick_fit):
    name, ids = "</title></script><b>A & B</b>", [f"<i>{node}</i>" for node in town.node_ids]
    opened = visit(quick_fit(replace(town, coordinates=None, name=name, node_ids=pd.Index(ids))))
    assert opened.page.title() == name
    opened.page.get_by_text(f"{name}: 1 of 2").wait_for()
    opened.page.get_by_text("schematic").wait_for()
    opened.point_at_route()
    opened.page.get_by_text(f"{ids[0]} → {ids[-1]}").wait_for()
    assert opened.errors == []


def test_a_large_network_is_cut_to_the_edges_near_the_routes(visit, planner, monkeypatch):
    monkeypatch.setattr(maps, "MOST_EDGES", 150)
    opened = visit(planner)
    opened.page.get_by_text("Of 600 edges, the nearest 150 are drawn").wait_for()
    drawn = opened.page.evaluate(
        """['measured', 'predicted'].flatMap(
            name => [...Bokeh.documents[0].get_model_by_name(name).data_source.data.edge])"""
    )
    assert len(drawn) == 150
    assert set(map(str, planner.route(1, planner.network.n_nodes).edges)) <= set(drawn)


def test_a_map_is_written_when_no_pair_has_a_route(planner, tmp_path):
    write_map(planner, planner.routes([(1, "nowhere")]), tmp_path / "map.html")
    assert "0 of 1 pairs have a route" in (tmp_path / "map.html").read_text(encoding="utf-8")


def test_what_is_not_this_planners_routes_is_refused(planner, route, tmp_path):
    with pytest.raises(InputError, match=r"planner\.routes"):
        write_map(planner, route, tmp_path / "map.html")
    foreign = planner.routes([(1, 2)]).assign(nodes=[[1, "elsewhere", 2]])
    with pytest.raises(InputError, match="route 1 → 2 passes a node that is not in the network"):
        write_map(planner, foreign, tmp_path / "map.html")
    assert not list(tmp_path.iterdir())
