"""The page in a real browser, which can reach the server and nothing else."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image

pytestmark = pytest.mark.slow

api = pytest.importorskip("playwright.sync_api", reason="needs playwright")

OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--no-proxy-server",
]
ROUTE_COLOUR = (0xD5, 0x5E, 0x00)
EIGHT = "2025-03-31T08:00"


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if found is None:
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        api.expect.set_options(timeout=30_000)
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a server's page, and afterwards checks that it neither failed nor went elsewhere."""
    # Far from the model's zone, which must make no difference.
    page = browser.new_page(viewport={"width": 1000, "height": 640}, timezone_id="Asia/Tokyo")
    faults = []
    page.on("pageerror", lambda error: faults.append(error))

    def opened(server):
        page.on("request", lambda sent: sent.url.startswith(server.url) or faults.append(sent.url))
        page.goto(server.url)
        page.get_by_text("where the trip starts").wait_for()
        return page

    yield opened
    page.close()
    assert faults == []


def click_on(page, network, point):
    """Click where a point should be, on a Mercator map that fills 92% of the canvas."""

    def mercator(degrees):
        longitude, latitude = np.radians(degrees).T
        return np.column_stack([longitude, -np.log(np.tan(np.pi / 4 + latitude / 2))])

    nodes, box = mercator(network.coordinates), page.locator("#map").bounding_box()
    size, low, high = np.array([box["width"], box["height"]]), nodes.min(0), nodes.max(0)
    x, y = size / 2 + (mercator([point])[0] - (low + high) / 2) * 0.92 * (size / (high - low)).min()
    page.mouse.click(box["x"] + x, box["y"] + y)


def route_pixels(page):
    pixels = np.array(Image.open(io.BytesIO(page.locator("#map").screenshot())).convert("RGB"), int)
    return np.argwhere(abs(pixels - ROUTE_COLOUR).max(axis=2) < 8)


def test_clicks_give_a_route_its_interval_and_its_day(visit, client, planner, village, stops):
    page, (ids, points) = visit(client), stops
    api.expect(page.locator("h1")).to_have_text(village.name)
    assert len(route_pixels(page)) == 0
    for point in points[:2]:
        click_on(page, village, point)
    route, interval = planner.route(*ids[:2], depart=EIGHT), page.locator("#interval")
    api.expect(interval).to_have_text(
        f"90% interval: between {route.lower:.1f} and {route.upper:.1f} min"
    )
    api.expect(page.locator("#caption")).to_contain_text("Monday")
    api.expect(page.locator("#guarantee")).to_have_text(str(route.guarantee))

    page.locator("#band polygon").wait_for()
    drawn = route_pixels(page)
    assert len(drawn) > 500
    page.mouse.move(700, 300)
    page.mouse.down()
    page.mouse.move(700, 320, steps=2)
    page.mouse.up()
    assert route_pixels(page).mean(0) - drawn.mean(0) == pytest.approx([20, 0], abs=1)

    page.locator("#band").click(position={"x": 176.5, "y": 80})
    api.expect(page.locator("#clock")).to_contain_text("Leave at 12:00")
    page.locator("#kind").select_option("arrive_by")
    latest = planner.route(*ids[:2], arrive_by="2025-03-31T12:00").depart
    api.expect(page.locator("#clock")).to_have_text(
        f"Leave at {latest:%H:%M}, and be there by 12:00."
    )

    page.locator("#kind").select_option("depart")
    page.locator("#time").fill(EIGHT)
    click_on(page, village, points[2])
    tour = planner.tour(ids[:3], depart=EIGHT)
    api.expect(interval).to_contain_text(f"and {tour['upper'].iloc[-1]:.1f} min")
    assert page.locator("#legs li").count() == 2

    page.get_by_role("button", name="Clear").click()
    api.expect(interval).to_be_hidden()
    assert len(route_pixels(page)) == 0


def test_a_model_with_no_times_asks_for_none(visit, start, save_street):
    street = start(save_street())
    page, network = visit(street), street.served.current.roads.network
    assert page.locator("#time").is_hidden()
    for point in ([0, 0], [0.03, 0]):
        click_on(page, network, point)
    api.expect(page.locator("#estimate")).to_have_text("3.0 min")
    assert page.locator("#band").is_hidden()

    click_on(page, network, [-0.03, 0.05])
    api.expect(page.locator("#message")).to_contain_text("Stop 3: ")
    page.get_by_role("button", name="Undo").click()
    api.expect(page.locator("#estimate")).to_be_visible()
