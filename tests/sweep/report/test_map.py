"""The map in a real browser, for an evacuation of Helsinki."""

import re

import pytest

from tests.helpers import due_sweep, helsinki, opened, wait_for

RANGE = "(() => { const x = Bokeh.index.roots[0].model.x_range; return [x.start, x.end]; })()"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    out = tmp_path_factory.mktemp("helsinki")
    network = "network=osm", f"network.path={helsinki()}", "network.origin_at=[24.944,60.168]"
    due_sweep(*network, "demand.exits=edge", "demand.vehicles=3000", "scan=closures", f"out={out}")
    with opened(out / "report/index.html") as page:
        page.locator("#map-plot.ready").scroll_into_view_if_needed()
        yield page


def picture(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return page.locator("#map-plot").screenshot()


def test_the_answer_comes_first_and_the_map_is_credited(page):
    assert page.locator("h2").all_inner_texts()[:2] == ["The answer", "Map"]
    assert page.locator("dt").all_inner_texts()[2] == "All have arrived"
    assert "OpenStreetMap contributors" in page.inner_text("figure:has(#map-plot)")
    assert all(
        word in page.inner_text("#map-legend") for word in ("cuts people off", "exit", "origin")
    )


def test_hovering_names_a_road_and_its_harm(page):
    box, tips = page.locator("#map-plot").bounding_box(), set()
    for step in range(60):
        page.mouse.move(box["x"] + box["width"] * (0.3 + step / 150), box["y"] + box["height"] / 2)
        tips |= {page.inner_text("#map-tip")} if page.is_visible("#map-tip") else set()
    assert any(re.match(r"\w+, from .* to .*\n\d+ → \d+\n(?s:.*)losing", tip) for tip in tips), tips
    page.mouse.move(0, 0)
    assert not page.is_visible("#map-tip")


def test_the_slider_moves_the_queues(page):
    page.select_option("#map-view", "queue")
    wait_for(lambda: picture(page) == picture(page), 30)
    before = picture(page)
    page.locator("#map-time").fill("0")
    assert page.inner_text("#map-minute") == "minute 0"
    wait_for(lambda: picture(page) != before, 30)
    page.select_option("#map-scenario", index=1)
    page.select_option("#map-view", "moved")
    assert all(word in page.inner_text("#map-legend") for word in ("closed", "below"))


def test_the_private_setting_of_bokeh_is_still_read(page):
    """The map lengthens a long press. test_zooming_and_panning shows why."""
    gestures = "Bokeh.require('core/ui_gestures').UIGestures"
    assert page.evaluate(f"{gestures}.press_threshold") == 1e9
    assert "press_threshold" in page.evaluate(f"{gestures}.toString()")


def test_zooming_and_panning(page):
    box, (left, right) = page.locator("#map-plot").bounding_box(), page.evaluate(RANGE)
    page.mouse.move(x := box["x"] + 300, y := box["y"] + 200)
    page.mouse.wheel(0, -300)
    wait_for(lambda: page.evaluate(f"{RANGE}[1] - {RANGE}[0]") < 0.9 * (right - left), 30)
    start = page.evaluate(RANGE)[0]
    page.mouse.down()
    page.wait_for_timeout(600)  # people hesitate, and Bokeh would take that for a long press
    page.mouse.move(x + 100, y, steps=4)
    page.mouse.up()
    wait_for(lambda: page.evaluate(RANGE)[0] < start, 30)
    page.click("#map-whole")
    whole = page.evaluate(RANGE)
    assert whole[1] - whole[0] > right - left


def test_a_narrow_screen_needs_no_scrolling_sideways(page):
    page.set_viewport_size({"width": 400, "height": 800})
    wait_for(lambda: page.evaluate("document.documentElement.scrollWidth") == 400, 30)
