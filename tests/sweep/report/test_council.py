"""The report for a council, on a village whose answers can be worked out on paper.

West has one road out, 1 km long with one lane, which takes 1 min and passes 10 veh/min. Its 400
vehicles leave evenly in 10 minutes. So the last is out at minute 41, and the 360th at minute 37.
The queue peaks at minute 11 with 300 vehicles, and the road has room for 150. East's 100 vehicles
leave in the same way by a wide road that takes 1 min.
"""

import json
import re

import pandas as pd
import pytest
import shapely

from sweep.report.headline import duration_text
from tests.helpers import due_sweep, opened, wait_for

LINKS = """from,to,name,time,capacity,length_km,lanes
1,2,Mill Road,1,600,1,1
3,4,<i>Shore</i> Road,1,6000,1,1
2,4,High Street,5,6000,2,1
"""
# 1 km is 0.009 degrees of latitude, and twice that of longitude.
NODES = "node,lon,lat\n1,25,60\n2,25,60.009\n3,25.036,60\n4,25.036,60.009\n"
ZONES = [
    (shapely.box(24.99, 59.998, 25.01, 60.004), {"name": "West", "vehicles": 400}),
    (shapely.box(25.026, 59.998, 25.046, 60.004), {"name": "East", "vehicles": 100}),
]
# From minute 6 this closes East's road, and so traps those who would leave after minute 5.
FIRE = [(shapely.box(25.03, 60.005, 25.04, 60.007), {"start": 6})]
LABELS = "Bokeh.documents[0].get_model_by_name('labels').data.text"


@pytest.fixture(scope="module")
def launch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("village")
    (folder / "links.csv").write_text(LINKS)
    (folder / "nodes.csv").write_text(NODES)
    for name, rows in (("zones", ZONES), ("fire", FIRE)):
        features = [
            {"type": "Feature", "geometry": shape.__geo_interface__, "properties": fields}
            for shape, fields in rows
        ]
        layer = {"type": "FeatureCollection", "features": features}
        (folder / f"{name}.geojson").write_text(json.dumps(layer))
    keys = (
        "network=csv network.path=links.csv network.nodes_path=nodes.csv demand=area "
        "demand.area=zones.geojson demand.exits=[2,4] demand.shape=uniform demand.duration=10 "
        "demand.unreachable=strand cluster.workers=1"
    )

    def launch(name, *more):
        output = due_sweep(*keys.split(), *more, f"out={name}", cwd=folder)
        return " ".join(output.split()), folder / name / "report"

    return launch


@pytest.fixture(scope="module")
def fire(launch):
    return launch("fire", "network.hazard=fire.geojson")


@pytest.fixture(scope="module")
def page(fire):
    with opened(fire[1] / "index.html") as page:
        page.locator("#map-plot.ready").scroll_into_view_if_needed()
        yield page


def headline_in(report):
    return re.search('class="headline">(.*)</p>', (report / "index.html").read_text())[1]


def point_at(page, lon, lat):
    """Return the map's tooltip at a place. The map is centred on the mean of the nodes."""
    x, y = page.evaluate(
        """([x, y]) => {
            const { x_scale, y_scale } = Bokeh.index.roots[0].frame;
            const box = document.getElementById("map-plot").getBoundingClientRect();
            return [box.left + x_scale.compute(x), box.top + y_scale.compute(y)];
        }""",
        [(lon - 25.018) / 2, lat - 60.0045],
    )
    page.mouse.move(x, y)
    return page.inner_text("#map-tip") if page.is_visible("#map-tip") else ""


def test_times_are_rounded_up():
    texts = [duration_text(minutes) for minutes in (0.2, 41 + 1e-9, 41.1, 180, 185)]
    assert texts == ["1 minute", "41 minutes", "42 minutes", "3 hours", "3 h 5 min"]


def test_the_answer_comes_before_the_gap(page):
    assert page.inner_text("h1 + p") == (
        "50 of 500 vehicles are stranded, with no way through, and the others are out within "
        "41 minutes."
    )
    text = page.inner_text("body")
    assert text.index("relative gap") > text.index("point queues")


def test_the_road_that_sets_the_pace_is_named(page):
    assert page.inner_text(".headline + .pace") == (
        "The pace is set by Mill Road, towards High Street: 400 vehicles take it, and at its "
        "capacity of 600 an hour they need 40 minutes."
    )


def test_the_assumptions_follow_the_keys_and_count_the_queue(page):
    box = page.inner_text(".box")
    for statement in (
        "500 vehicles want to travel",
        "over 10 minutes from minute 0, at an even rate",
        "Capacities are those in links.csv",
        "The hazard in fire.geojson",
        "never set out",
        "(minute 11), 300 vehicles stand in queues that would not fit on 1 road; "
        "there is no room for 150 of them",
    ):
        assert statement in box


def test_exits_and_roads_go_by_name(fire, page):
    output, report = fire
    assert "High Street at Mill Road: 400; <i>Shore</i> Road at High Street: 50" in output
    overflows = pd.read_csv(next(report.glob("*_overflows.csv")))
    assert overflows["road"].tolist() == ["Mill Road, towards High Street"]
    assert set(page.evaluate(LABELS)) >= {"West", "East", "Mill Road", "High Street"}


def test_the_map_has_zones_the_stranded_and_a_hazard_that_follows_the_clock(page):
    assert point_at(page, 25.005, 60.002).splitlines() == [
        "zone West",
        "vehicles that leave: 400",
        "90 % are out by minute 37",
        "all are out by minute 41",
    ]
    assert "stranded here: 50" in point_at(page, 25.036, 60)
    assert "never" in page.inner_text("#map-legend")
    for frame, minute, tip in (("11", 5.5, ""), ("12", 6, "hazard from minute 6")):
        page.locator("#map-time").fill(frame)
        assert page.inner_text("#map-minute") == f"minute {minute}"
        page.locator("#map-plot").scroll_into_view_if_needed()
        assert point_at(page, 25.032, 60.006) == tip


def test_the_scale_bar_has_its_length(page):
    number, unit = page.inner_text("#map-scale").split()
    metres = float(number) * {"m": 1, "km": 1000}[unit]
    scale = "Bokeh.index.roots[0].frame.y_scale"
    pixels_per_km = page.evaluate(f"{scale}.compute(0) - {scale}.compute(0.009)")
    width = page.locator("#map-scale").bounding_box()["width"]
    assert width == pytest.approx(metres / 1000 * pixels_per_km, rel=0.01)


def test_playing_runs_the_clock_until_it_is_paused(page):
    page.click("#map-play")
    wait_for(lambda: 2 <= int(page.input_value("#map-time")) < 12, 30)
    page.click("#map-play")
    frame = page.input_value("#map-time")
    page.wait_for_timeout(400)
    assert (page.input_value("#map-time"), page.inner_text("#map-play")) == (frame, "Play")


def test_the_map_is_printed(page):
    assert page.pdf().startswith(b"%PDF")
    colours = page.evaluate("""() => {
        const copy = document.getElementById("map-printed");
        const image = copy.getContext("2d").getImageData(0, 0, copy.width, copy.height);
        return [...new Set(new Uint32Array(image.data.buffer))];
    }""")
    assert 0xFFDCB3C9 in colours  # East's, for "never", as alpha, blue, green and red
    page.emulate_media(media="print")
    assert page.is_visible("#map-printed")
    assert not page.is_visible("#map-play")
    page.emulate_media(media="screen")


def test_a_scan_names_its_worst_closure(launch):
    output, report = launch("scan", "scan=closures")
    # 90 % of all are East's 100 and the first 350 of West.
    assert headline_in(report) == (
        "With all roads open, all 500 vehicles are out within 41 minutes, and 90 % of them within "
        "36 minutes; the worst case, closure of Mill Road, towards High Street, strands 400 "
        "vehicles."
    )
    assert "Mill Road," in output
    assert "(1->2)" in output


def test_a_sweep_gives_its_range(launch):
    _, report = launch("sweep", "-m", "network.capacity_scale=1,0.5")
    assert headline_in(report) == (
        "In the 2 scenarios, 90 % of the vehicles are out within 36 minutes at best and "
        "71 minutes at worst; the worst case is capacity_scale=0.5."
    )


def test_samples_give_their_spread(launch):
    _, report = launch("samples", "-m", "network.jam_density=interval(100,200)", "plan.samples=4")
    assert headline_in(report) == (
        "In half of the 4 samples, 90 % of the vehicles are out within 36 minutes, and in "
        "19 samples out of 20 within 36 minutes."
    )


def test_a_boundary_is_named_as_a_cause_and_free_roads_set_no_pace(launch):
    _, report = launch("boundary", "demand.exits=boundary")
    assert "Trips end where this road leaves the area" in (report / "index.html").read_text()
    _, report = launch("wide", "network.capacity_scale=10")
    assert "The pace is set" not in (report / "index.html").read_text()
