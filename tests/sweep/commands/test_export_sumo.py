"""Real SUMO runs what is exported."""

import csv
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.helpers import NO_REPORT, due_sweep, helsinki
from tests.sumo_programs import arrivals_in_sumo

HOME = "Töölö <1>; 'a' & b"
LINKS = f"""from,to,length (km),speed (km/h),lanes,capacity,name
{HOME},:mid,2,60,2,3000,"=Main ""<St>"" & \x01Co"
:mid,a|b%,3,60,2,900,Bridge
:mid,a|b%,30,60,1,900,Long way round
"""
CHANGES = """name,from,to,capacity_factor,start,end
crash,:mid,a|b%,0.5,8,16
shut,:mid,a|b%,0,8,16
trickle,:mid,a|b%,0.01,8,16
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bridge")
    (folder / "links.csv").write_text(LINKS, encoding="utf-8")
    (folder / "changes.csv").write_text(CHANGES)
    trips = f"origin,destination,start,end,vehicles\n{HOME},a|b%,0,10,300\n"
    (folder / "trips.csv").write_text(trips, encoding="utf-8")
    keys = (
        "-m network=csv network.path=links.csv demand=csv demand.path=trips.csv ds=0.25 out=out "
        "network.changes_path=changes.csv network.changes=none,crash,shut,trickle"
    )
    due_sweep(*keys.split(), NO_REPORT, cwd=folder)
    return folder / "out"


# The bridge serves 15 vehicles a minute from minute 5 on.
@pytest.mark.parametrize(
    ("changes", "by_minute_15", "last"), [("none", 150, 25), ("crash", 97.5, 29), ("shut", 45, 33)]
)
def test_sumo_has_the_runs_capacities_and_incidents(out, tmp_path, changes, by_minute_15, last):
    file = tmp_path / "my town ä.sumocfg"
    due_sweep("export", out, file, "--run", f"changes={changes}")
    arrivals, printed = arrivals_in_sumo(file)
    assert len(arrivals) == 300
    assert arrivals[0] == pytest.approx(5, abs=0.05)
    assert (arrivals <= 15).sum() == pytest.approx(by_minute_15, abs=2)
    assert arrivals[-1] == pytest.approx(last, abs=0.2)
    assert "Teleports" not in printed
    edges = ElementTree.parse(tmp_path / "my_town_ä.net.xml").iter("edge")
    assert '=Main "<St>" &  Co' in {edge.get("name") for edge in edges}


def test_a_capacity_that_sumo_cannot_keep_to_is_refused(out, tmp_path):
    said = due_sweep("export", out, tmp_path / "a.sumocfg", "--run", "changes=trickle", expect=2)
    assert "9 veh/h" in said
    assert not list(tmp_path.iterdir())


def test_only_our_own_files_are_replaced(out, tmp_path):
    command = ["export", out, tmp_path / "town.sumocfg", "--run", "changes=none"]
    due_sweep(*command)
    assert "--force" in due_sweep(*command, expect=2)
    due_sweep(*command, "--force")
    network = tmp_path / "town.net.xml"
    network.write_bytes(network.read_bytes().replace(b"Bridge", b"My edit"))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "did not make" in due_sweep(*command, "--force", expect=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_routes_have_the_users_ids_and_names(out, tmp_path):
    for name in ("routes.csv", "routes.xlsx"):
        due_sweep("export", out, tmp_path / name, "--layer", "routes", "--run", "changes=none")
    with (tmp_path / "routes.csv").open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert row["nodes"] == f"{HOME} > :mid > a|b%"
    assert row["streets"].startswith("'=Main")
    assert (row["vehicles"], row["length (km)"]) == ("300", "5")
    sheet = pd.read_excel(tmp_path / "routes.xlsx", engine="calamine")
    assert sheet.loc[0, "origin"] == HOME
    assert sheet.loc[0, "streets"].endswith("Co > Bridge")


def test_helsinki_is_evacuated_in_sumo_as_in_the_run(tmp_path):
    keys = "network=osm demand=area demand.vehicles=3000 demand.duration=30 ds=0.25"
    # The run's queues block nobody, so SUMO's get more room, to compare like with like.
    keys += " network.jam_density=450 network.signal_green=1"
    due_sweep(*keys.split(), f"network.path={helsinki()}", f"out={tmp_path}/out", NO_REPORT)
    run = sweep.open_run(tmp_path / "out")
    due_sweep("export", tmp_path / "out", tmp_path / "town.sumocfg")
    due_sweep("export", tmp_path / "out", tmp_path / "routes.csv", "--layer", "routes")
    arrivals, printed = arrivals_in_sumo(tmp_path / "town.sumocfg")
    routes = pd.read_csv(tmp_path / "routes.csv")

    assert len(arrivals) == routes["vehicles"].sum() == round(3000 - run.stranded_vehicles)
    assert "Teleports" not in printed
    ours = [run.arrival_time_50, run.arrival_time_90]
    np.testing.assert_allclose(np.quantile(arrivals, [0.5, 0.9]), ours, rtol=0.02)
    # Added nodes have negative ids.
    assert not routes["nodes"].str.contains("-").any()
    assert "OpenStreetMap" in (tmp_path / "town.net.xml").read_text(encoding="utf-8")
