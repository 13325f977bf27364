"""The report on an evacuation to shelters, in a real browser."""

import pandas as pd
import pytest

from tests.helpers import due_sweep, opened

FILES = {
    "links": "from,to,time,capacity\nA,P,2,600\nA,Q,6,6000\nB,A,1,6000\n",
    "nodes": "node,x,y\nA,0,0\nB,0,1000\nP,-1000,0\nQ,3000,0\n",
    "demand": "origin,start,end,vehicles\nA,0,10,200\nB,20,30,10\n",
    "exits": "node,name,spaces\nP,<b>Park</b>,50\nQ,Quay,\n",
}


def test_a_shelter_is_named_and_shown_as_full_from_when_it_filled(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    due_sweep(
        "network=csv",
        f"network.path={tmp_path / 'links.csv'}",
        f"network.nodes_path={tmp_path / 'nodes.csv'}",
        "demand=csv",
        f"demand.path={tmp_path / 'demand.csv'}",
        f"demand.exits_path={tmp_path / 'exits.csv'}",
        "steps_by=arrival",
        "ds=0.5",
        f"out={tmp_path / 'out'}",
    )
    report = tmp_path / "out/report"
    origins = pd.read_csv(next(report.glob("*_origins.csv")), index_col="origin")
    assert origins["last_arrival_time"].to_dict() == pytest.approx({"B": 37, "A": 16})

    with opened(report / "index.html") as page:
        exits = page.inner_text("table:has-text('full from minute')")
        assert exits.split()[-5:] == ["<b>Park</b>", "50", "50", "7", "P"]

        page.locator("#map-plot.ready").scroll_into_view_if_needed()
        for frame, is_full in (("13", False), ("14", True)):  # minutes 6.5 and 7
            page.locator("#map-time").fill(frame)
            assert ("exit that is full" in page.inner_text("#map-legend")) == is_full
            assert "closed" not in page.inner_text("#map-legend")

        x, y = page.evaluate("""() => {
            const plot = Bokeh.index.roots[0];
            const box = document.getElementById("map-plot").getBoundingClientRect();
            // Coordinates are measured from the mean of the nodes.
            const { x_scale, y_scale } = plot.frame;
            return [box.left + x_scale.compute(-1500), box.top + y_scale.compute(-250)];
        }""")
        page.mouse.move(x, y)
        tip = page.inner_text("#map-tip")
        assert tip == "exit <b>Park</b>\nvehicles: 50\nspaces: 50\nfull from minute 7"
