"""What scenarios are ranked by, and that everyone counts."""

import csv
import json

import numpy as np
import pytest

import due_core as dc
import sweep
from due_core import indicators
from sweep.cli import main
from tests.helpers import due_sweep, stores

LINKS = "from,to,time,capacity\ngate,mill,2,600\nmill,town,1,6000\nmill,farm,1,6000\n"
ROADS = "network=csv", "network.path=links.csv", "network.origin=gate", "cluster.workers=1"


def ranked(out, column):
    with (out / "report/ranking.csv").open() as file:
        return [row[column] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("closes", "times"),
    [(12, [12, np.inf, np.inf]), (20, [12, 20, np.inf]), (11, [np.inf] * 3), (30, [12, 20, 22])],
)
def test_shares_are_of_everyone_who_wanted_to_go(closes, times):
    """200 vehicles pass a bottleneck of 10 veh/min from minute 2, until it closes for ever."""
    network = dc.Network.from_arrays(["a"], ["b"], [2], [10], origin="a")
    network = dc.with_changes(network, [dc.LinkChange("a", "b", capacity=0, start=closes)])
    demand = dc.Demand.from_arrays(["b"], 0, 10, 200).with_stranding()
    figures = indicators(dc.solve(network, demand, ds=0.5, horizon=10))
    names = "arrival_time_50", "arrival_time_90", "last_arrival_time"
    assert [figures[name] for name in names] == pytest.approx(times)


def test_the_slowest_evacuation_is_the_worst(write, tmp_path):
    write("links.csv", LINKS)
    write("mine.py", "def on_time(solution):\n    return float(solution.q[:21].sum())\n")
    study = "demand.exits=[town]", "demand.vehicles=300", "demand.duration=10,30,60"
    output = due_sweep("-m", *ROADS, *study, "metrics=[mine:on_time]", "out=out", cwd=tmp_path)
    out = tmp_path / "out"
    assert "by the change in the time by which 90 % have arrived" in output
    assert ranked(out, "duration") == ["60", "30", "10"]
    assert "The worst is duration=60" in (out / "report/index.html").read_text()
    assert main(["report", str(out), "--rank-by", "mean_travel_time"]) == 0
    assert ranked(out, "duration") == ["10", "30", "60"]
    assert main(["report", str(out), "--rank-by", "nonsense"]) == 2
    output = due_sweep(
        "-m",
        *ROADS,
        *study,
        "report.rank_by=-on_time",
        "report.enabled=false",
        "out=out",
        cwd=tmp_path,
    )
    assert "on_time, of which more is better" in output
    assert next(line.split()[0] for line in output.splitlines() if " converged " in line) == "60"


def test_an_unknown_criterion_is_refused_before_any_run(tmp_path):
    with pytest.raises(sweep.InputError, match="rank_by=delay is no figure"):
        sweep.run({"network": "five_node", "report.rank_by": "delay"}, out=tmp_path)


def test_a_fire_that_traps_people_never_clears(write, tmp_path):
    write("links.csv", LINKS)
    write(
        "changes.csv", "name,from,to,closed,start\nfire,gate,mill,yes,19\nworse,gate,mill,yes,0\n"
    )
    study = "demand.exits=[town]", "demand.vehicles=300", "demand.duration=10"
    fires = "network.changes_path=changes.csv", "network.changes=none,fire,worse"
    output = due_sweep(
        "-m", *ROADS, *study, *fires, "demand.unreachable=strand", "out=out", cwd=tmp_path
    )
    out = tmp_path / "out"
    assert ranked(out, "changes") == ["worse", "fire", "none"]
    (row,) = (line.split() for line in output.splitlines() if line.startswith("fire "))
    assert row[3:5] == ["never", "never"]
    cube = sweep.open_cube(out)
    assert np.isinf(
        cube["arrival_time_50"].sel(changes=["none", "fire", "worse"])
    ).values.tolist() == [False, False, True]
    run = sweep.open_run(out, changes="fire")
    assert run.attrs["last_arrival_time"] == np.inf
    assert run.due.trips()["arrivals"].max() == pytest.approx(run.attrs["vehicles"])
    for store in stores(out):  # other programs refuse JSON with an Infinity in it
        json.loads((store / "zarr.json").read_text(), parse_constant=pytest.fail)
    assert "<td>never</td>" in (out / "report/index.html").read_text()
    assert "3 of 3 stores are whole" in due_sweep("verify", out)


def test_stranded_background_traffic_is_shown_where_it_decides_the_rank(write, tmp_path):
    write("links.csv", LINKS)
    write("town.csv", "origin,destination,trips\nmill,farm,77\n")
    study = "demand.destinations=[town]", "demand.vehicles=100", "demand.background=town.csv"
    scan = "scan=closures", "scan.links=[mill->farm]", "report.enabled=false"
    output = due_sweep(*ROADS, *study, *scan, "out=out", cwd=tmp_path)
    assert "background stranded" in output
    assert "the travel time of all traffic" in output
    (row,) = (line.split() for line in output.splitlines() if line.startswith("mill->farm"))
    assert "77" in row
