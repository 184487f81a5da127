"""The page in a real browser, which can reach the server and nothing else."""

import base64
import io
import re
import shutil
import warnings
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from cia_graph import Network, RoutePlanner

pytestmark = pytest.mark.slow

api = pytest.importorskip("playwright.sync_api", reason="needs playwright")
expect = api.expect

OFFLINE = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--no-proxy-server",
]
ROUTE_COLOUR, CLOSED_COLOUR = (0xD5, 0x5E, 0x00), (0x00, 0x72, 0xB2)
PHONE = {"viewport": {"width": 320, "height": 568}, "has_touch": True, "is_mobile": True}
HOSTILE = "<img src=x> & <b>Ås</b>"
EIGHT = "2025-03-31T08:00"


@pytest.fixture(scope="module")
def browser():
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if found is None:
        pytest.skip("needs chromium on PATH")
    with api.sync_playwright() as playwright:
        expect.set_options(timeout=30_000)
        yield playwright.chromium.launch(executable_path=found, args=OFFLINE)


@pytest.fixture(scope="module")
def desktop(browser):
    """One tab for most tests, since a new one takes longer than a test does."""
    # Far from the model's zone, which must make no difference.
    return browser.new_page(viewport={"width": 1000, "height": 640}, timezone_id="Asia/Tokyo")


@pytest.fixture
def visit(desktop):
    """Opens a server's page, and afterwards checks that it neither failed nor went elsewhere."""
    faults = []
    with ExitStack() as stack:

        def opened(server, trip="", page=desktop):
            listeners = {
                "pageerror": lambda error: faults.append(error),
                "request": lambda sent: sent.url.startswith(server.url) or faults.append(sent.url),
            }
            for event, listener in listeners.items():
                page.on(event, listener)
                stack.callback(page.remove_listener, event, listener)
            stack.callback(page.unroute_all)
            stack.callback(page.goto, "about:blank")
            page.goto(f"{server.url}/#{trip}")
            page.locator("#panel[aria-busy=false]").wait_for()
            return page

        yield opened
    assert faults == []


@pytest.fixture
def block(start, tmp_path):
    """Serves the street A-B-C-D, whose middle has a way round by E."""
    roads = pd.DataFrame(
        [
            ("A", "B", 2.0, "West Road"),
            ("B", "C", 2.0, HOSTILE),
            ("C", "D", 2.0, "East Road"),
            ("B", "E", 3.0, "Hill Lane"),
            ("E", "C", 3.0, "Hill Lane"),
        ],
        columns=["from", "to", "minutes", "name"],
    )
    places = {"id": list("ABCDE"), "lon": [0, 0.01, 0.02, 0.03, 0.015], "lat": [0, 0, 0, 0, 0.01]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # So small a network has too few routes to calibrate.
        links = roads.assign(oneway="no")
        network = Network.from_frames(links, pd.DataFrame(places), target="minutes")
        RoutePlanner(model="constant", random_state=0).fit(network).save(tmp_path / "block.cia")
    return start(tmp_path / "block.cia")


def pixel_of(page, network, point):
    """Where a point should be, on a Mercator map that fills 92% of the canvas."""

    def mercator(degrees):
        longitude, latitude = np.radians(degrees).T
        return np.column_stack([longitude, -np.log(np.tan(np.pi / 4 + latitude / 2))])

    nodes, box = mercator(network.coordinates), page.locator("#map").bounding_box()
    size, low, high = np.array([box["width"], box["height"]]), nodes.min(0), nodes.max(0)
    x, y = size / 2 + (mercator([point])[0] - (low + high) / 2) * 0.92 * (size / (high - low)).min()
    return box["x"] + x, box["y"] + y


def click_on(page, network, *points):
    for point in points:
        page.mouse.click(*pixel_of(page, network, point))


def drawn(page, colour=None):
    """The row and column of each of the map's pixels that has this colour, or any."""
    url = page.evaluate(
        "new Promise(requestAnimationFrame).then(() => document.getElementById('map').toDataURL())"
    )
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))), np.int16)
    if colour is None:
        return np.argwhere(pixels[..., 3] > 0)
    return np.argwhere(abs(pixels - [*colour, 255]).max(axis=2) < 8)


def route_of(server, path, **options):
    """What the server tells any client."""
    options["continue_straight"] = "false"
    return server.get(f"/route/v1/driving/{path}", params=options).json()["routes"][0]


def stops_in(page):
    return re.search("stops=([^&]*)", page.url)[1]


def interval_of(route, level="90"):
    lower, upper = (route[f"duration_{end}"] / 60 for end in ("lower", "upper"))
    return f"{level}% interval: between {lower:.1f} and {upper:.1f} min"


def arrivals_of(route, form="%H:%M"):
    """Each stop's arrival on the clock, with its ends rounded outwards."""
    depart, so_far = pd.Timestamp(route["depart"]), 0
    for leg in route["legs"]:
        so_far += leg["duration"]
        seconds = (so_far + 30, leg["arrival_lower"], int(leg["arrival_upper"]) + 59)
        times = ((depart + pd.Timedelta(seconds=some)).strftime(form) for some in seconds)
        yield "About {}, between {} and {}".format(*times)


def test_clicks_give_a_route_its_interval_and_its_day(visit, client, village, stops):
    page, points = visit(client), stops[1]
    expect(page.locator("h1")).to_have_text(village.name)
    assert len(drawn(page, ROUTE_COLOUR)) == 0
    click_on(page, village, *points[:2])
    page.locator("#band polygon").wait_for()
    route = route_of(client, stops_in(page), depart=EIGHT)
    expect(page.locator("#interval")).to_have_text(interval_of(route))
    expect(page.locator("#stops .figures")).to_have_text(["Leave 08:00", *arrivals_of(route)])
    expect(page.locator("#caption")).to_contain_text("Monday")
    expect(page.locator("#guarantee")).to_contain_text("90%")

    line = drawn(page, ROUTE_COLOUR)
    assert len(line) > 500
    page.mouse.move(700, 300)
    page.mouse.down()
    page.mouse.move(700, 320, steps=2)
    page.mouse.up()
    assert drawn(page, ROUTE_COLOUR).mean(0) - line.mean(0) == pytest.approx([20, 0], abs=1)

    band = page.locator("#band")
    band.click(position={"x": band.bounding_box()["width"] * 177 / 340, "y": 80})
    expect(page.locator("#clock")).to_contain_text("Leave 12:00")

    page.get_by_role("button", name="Clear").click()
    expect(page.locator("#interval")).to_be_hidden()
    assert len(drawn(page, ROUTE_COLOUR)) == 0
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#interval")).to_be_visible()


def test_a_tour_past_midnight_has_each_arrival_with_its_day(visit, client, path_of):
    late = "2025-03-31T23:55"
    page = visit(client, f"stops={path_of(0, 1, 2)}&depart={late}")
    arrivals = list(arrivals_of(route_of(client, path_of(0, 1, 2), depart=late), "%a %H:%M"))
    assert "Tue" in arrivals[-1]
    expect(page.locator("#stops .figures")).to_have_text(["Leave Mon 23:55", *arrivals])


def test_arrivals_follow_a_clock_that_is_put_forward(visit, client, path_of):
    health = client.get("/health").json()
    health["model"]["timezone"] = "Europe/Oslo"
    page = visit(client, f"stops={path_of(0, 1)}&depart=2025-03-30T01:59")
    expect(page.locator("#clock")).to_contain_text("between 02:")
    page.route("**/health", lambda asked: asked.fulfill(json=health))
    page.reload()
    expect(page.locator("#clock")).to_contain_text("Leave 01:59, arrive between 03:")


@pytest.mark.filterwarnings("ignore::cia_graph.errors.CoverageWarning")
def test_the_address_holds_the_trip_at_any_level(visit, client, path_of):
    page = visit(client, f"stops={path_of(0, 1)}")
    interval, level = page.locator("#interval"), page.get_by_label("Level")
    page.locator("#time").fill("2025-04-02T17:15")
    level.fill("100")
    level.press("Enter")
    expect(page.locator("#reason")).to_have_text("Choose a level from 50% to 99%.")
    assert interval.is_hidden()
    level.fill("99")
    level.press("Enter")
    expect(interval).to_contain_text("99% interval")
    level.fill("72.5")
    level.press("Enter")
    page.reload()
    route = route_of(client, path_of(0, 1), depart="2025-04-02T17:15", alpha=0.275)
    expect(interval).to_have_text(interval_of(route, "72.5"))

    page.goto(f"{client.url}/#stops={path_of(0, 1)};0,0")
    expect(page.locator("#reason")).to_have_text("Stop 3 is far from any road of this map.")
    page.get_by_label("Remove stop 3").click()
    expect(interval).to_have_text(interval_of(route_of(client, path_of(0, 1), depart=EIGHT)))
    page.goto(f"{client.url}/#stops=10,sixty")
    expect(page.locator("#message")).to_contain_text("cannot be read")
    assert interval.is_hidden()


def test_stops_are_added_and_removed_by_keyboard(visit, client, path_of):
    page = visit(client)
    rows, keys = page.locator("#stops li"), page.keyboard
    page.locator("#point").focus()
    keys.type("here\n")
    expect(page.locator("#message")).to_contain_text("Give a longitude and then a latitude")
    page.locator("#point").fill(path_of(0))
    keys.press("Enter")
    expect(rows).to_have_count(1)
    for key in ["Tab", "Tab", "Enter", *["ArrowRight"] * 4, "Enter"]:
        keys.press(key)
    expect(rows).to_have_count(3)
    typed, middle, east = (float(stop.split(",")[0]) for stop in stops_in(page).split(";"))
    assert typed < middle < east

    page.get_by_label("Remove stop 2").press("Enter")
    expect(rows).to_have_count(2)
    expect(page.locator("#estimate")).to_be_visible()
    expect(page.get_by_label("Remove stop 2")).to_be_focused()


def test_arriving_by_a_time_is_one_promise_even_for_a_tour(visit, client, village, stops, path_of):
    page, nine = visit(client, f"stops={path_of(0, 1)}"), "2025-03-31T09:00"
    expect(page.locator("#sides")).to_contain_text("early or late")
    page.locator("#kind").select_option("arrive_by")
    page.locator("#time").fill(nine)
    route = route_of(client, path_of(0, 1), arrive_by=nine)
    expect(page.locator("#clock")).to_have_text(f"Leave {route['depart'][11:16]}, arrive by 09:00")
    limit = f"90% limit: at most {route['duration_upper'] / 60:.1f} min"
    expect(page.locator("#interval")).to_have_text(limit)
    expect(page.locator("#sides")).to_contain_text("10% of trips are later than this limit")

    click_on(page, village, stops[1][2])
    expect(page.locator("#stops li")).to_have_count(3)
    tour = route_of(client, stops_in(page), arrive_by=nine)
    assert tour["depart"][:16] < route["depart"][:16]
    expect(page.locator("#clock")).to_have_text(f"Leave {tour['depart'][11:16]}, arrive by 09:00")


def test_updates_renew_the_figures_and_a_moved_time_is_explained(
    visit, browser, start, saved, village, jam, path_of
):
    server, page = start(saved), browser.new_page()
    page.clock.install()
    visit(server, f"stops={path_of(0, 1)}", page)
    interval, clock, timing = map(page.locator, ["#interval", "#clock", "#timing"])
    baseline = interval_of(route_of(server, path_of(0, 1), depart=EIGHT))
    expect(interval).to_have_text(baseline)

    server.post("/live", params={"now": EIGHT}, content=jam.to_csv(index=False)).raise_for_status()
    page.clock.fast_forward(5_000)
    expect(page.locator("#about")).to_contain_text("live reading")
    expect(interval).not_to_have_text(baseline)
    expect(page.locator("#kind")).to_have_value("now")

    page.locator("#kind").select_option("depart")
    page.locator("#time").fill("2025-03-31T07:50")
    expect(timing).to_contain_text("07:50 is just before the live readings of 08:00")
    page.locator("#time").fill("2025-03-31T07:00")
    expect(timing).to_contain_text("usual traffic")
    expect(clock).to_contain_text("Leave 07:00")
    page.locator("#kind").select_option("now")
    expect(clock).to_contain_text("Leave 08:0")
    assert timing.is_hidden()

    jammed = interval.text_content()
    slowed = dict.fromkeys(map(str, village.edge_ids), 2)
    server.post("/closures", json={"factors": slowed}).raise_for_status()
    page.clock.fast_forward(5_000)
    expect(page.locator("#about")).to_contain_text("1 closure")
    expect(interval).not_to_have_text(jammed)


def test_a_slow_or_failing_server_is_shown_as_such(visit, client, path_of):
    page, held = visit(client, f"stops={path_of(0, 1)}"), []
    busy, result = page.locator("#busy"), page.locator("#result")
    assert busy.is_hidden()
    page.route("**/route/**", lambda asked: held.append(asked))
    page.locator("#time").fill("2025-03-31T10:00")
    expect(busy).to_be_visible()
    expect(result).to_have_css("opacity", "0.25")
    page.locator("#time").fill("2025-03-31T11:00")
    while len(held) < 2:
        page.evaluate("new Promise(requestAnimationFrame)")

    held[1].fulfill(status=502, content_type="text/html", body="<h1>Bad Gateway</h1>")
    expect(page.locator("#reason")).to_have_text("The server could not answer.")
    with page.expect_event("requestfinished", lambda sent: "T10" in sent.url):
        held[0].continue_()
    assert len(drawn(page, ROUTE_COLOUR)) == 0, "the answer to the earlier question is shown"
    assert result.is_hidden()
    assert busy.is_hidden()

    page.unroute("**/route/**")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#clock")).to_contain_text("Leave 11:00")


def test_a_place_that_cannot_be_used_leaves_the_route(visit, start, save_street):
    street = start(save_street())
    page, network = visit(street), street.served.current.roads.network
    assert page.locator("#time").is_hidden()
    click_on(page, network, [0, 0], [0.03, 0])
    estimate, message = page.locator("#estimate"), page.locator("#message")
    expect(estimate).to_have_text("3.0 min")
    assert page.locator("#band").is_hidden()

    click_on(page, network, [-0.03, 0.05])
    expect(message).to_have_text("There is no road near there.")
    assert estimate.is_visible()
    assert len(drawn(page, ROUTE_COLOUR)) > 100
    click_on(page, network, [0.02, 0])
    expect(estimate).to_have_text("4.0 min")
    assert message.is_hidden()


def test_closing_a_road_shows_the_detour_and_names_stay_text(visit, block):
    page, network = visit(block), block.served.current.roads.network
    estimate = page.locator("#estimate")
    click_on(page, network, [0.005, 0], [0.025, 0])
    expect(estimate).to_have_text("4.0 min")
    expect(page.locator("#stops .title")).to_have_text(["West Road", "East Road"])
    expect(page.locator("#distance")).to_contain_text(HOSTILE)
    expect(page.locator("#steps")).to_contain_text(HOSTILE)

    page.get_by_role("button", name="Close roads").click()
    click_on(page, network, [0.015, 0])
    expect(estimate).to_have_text("8.0 min")
    click_on(page, network, [0.0125, 0.005])
    expect(page.locator("#message")).to_contain_text("no way round")
    page.reload()
    expect(estimate).to_have_text("8.0 min")
    expect(page.locator("#detour")).to_contain_text("Without your closures it is 4.0 min")
    expect(page.locator("#steps")).to_contain_text("Turn left onto Hill Lane")
    expect(page.locator("#closed .title")).to_have_text([f"Closed: {HOSTILE}"])
    assert np.ptp(drawn(page, CLOSED_COLOUR)[:, 1]) > 150
    assert page.locator("img, b").count() == 0

    page.locator("#closed button").click()
    expect(estimate).to_have_text("4.0 min")
    assert len(drawn(page, CLOSED_COLOUR)) == 0

    page.get_by_role("button", name="Close roads").click()
    click_on(page, network, [0.002, 0])
    expect(page.locator("#stops li").first).to_contain_text("Moved 560 m to an open road")


def test_a_double_click_is_one_stop_and_the_map_cannot_be_lost(visit, client, village, stops):
    page, points = visit(client), stops[1]
    width = np.ptp(drawn(page)[:, 1])
    x, y = pixel_of(page, village, points[0])
    page.mouse.click(x, y)
    page.mouse.click(x + 12, y + 5)  # A finger does not come down twice on the same spot.
    click_on(page, village, points[1])
    page.locator("#estimate").wait_for()
    expect(page.locator("#busy")).to_be_hidden()
    assert page.locator("#stops li").count() == 2

    page.get_by_role("button", name="Clear").click()
    page.locator("#map").focus()
    for key in "-" * 8:
        page.keyboard.press(key)
    assert np.ptp(drawn(page)[:, 1]) == pytest.approx(width / 2, abs=3)
    page.mouse.move(990, 600)
    page.mouse.down()
    page.mouse.move(0, 0)
    page.mouse.up()
    assert np.ptp(drawn(page)[:, 1]) == pytest.approx(width / 2, abs=3)


def test_a_small_phone_shows_the_answer_and_zooms_by_pinching(
    visit, browser, client, village, stops
):
    page = visit(client, page=browser.new_page(**PHONE))
    touches = page.context.new_cdp_session(page)

    def pinch(*gaps):
        for kind, gap in zip(["touchStart", "touchMove"], gaps, strict=True):
            fingers = [{"x": 160 + side * gap / 2, "y": 142} for side in (-1, 1)]
            touches.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        touches.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    width = np.ptp(drawn(page)[:, 1])
    pinch(200, 120)
    assert np.ptp(drawn(page)[:, 1]) == pytest.approx(0.6 * width, abs=3)
    pinch(120, 200)
    for point in stops[1][:2]:
        page.touchscreen.tap(*pixel_of(page, village, point))
    page.locator("#estimate").wait_for()
    assert page.locator("#stops li").count() == 2
    for size in ({"width": 320, "height": 568}, {"width": 568, "height": 320}):
        page.set_viewport_size(size)
        for part in ("#estimate", "#interval", "#clock", "#map"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)
