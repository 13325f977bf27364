"""Zones in stores, packs, the cube and the exports."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pyogrio import raw

import due_core
import sweep
from due_core import Demand, LinkChange, Network
from due_core.model.zones import Zones
from sweep.cli import main
from sweep.storage.store import open_store, write_store
from sweep.storage.verify import find_damage
from tests.helpers import packs, stores

NORTH = "=North: 1/2 <b>"
OUTLINE = "POLYGON ((24.9 60.1, 24.91 60.1, 24.91 60.11, 24.9 60.1))"
LAYOUTS = {
    "runs": {"store.layout": "runs"},
    "packed": {"store.layout": "packed"},
    "figures": {"store.keep": "figures"},
}


def demands():
    """The one road serves 5 vehicles a minute from minute 2 to minute 41."""
    plain = Demand.from_arrays([2, 2], [0, 10], [10, 20], 100, origin=1).with_stranding()
    return {
        "staged": replace(plain, zones=Zones([NORTH, "Süd", "Park"], [OUTLINE, "", ""], [0, 1])),
        "whole": replace(plain, zones=Zones(["Town"], [""], [0, 0])),
        "plain": plain,
    }


@pytest.fixture(scope="module")
def outs(tmp_path_factory):
    network = Network.from_arrays([1], [2], 2.0, 5.0)
    network = replace(network, coordinates=np.array([[24.905, 60.102], [24.92, 60.12]]))
    network = due_core.with_changes(network, [LinkChange(1, 2, capacity=0, start=41)])
    config = {"network": network, "steps_by": "arrival", "demand.unreachable": "strand"}
    config |= {"cluster.workers": 1, "report.enabled": False}
    folder = tmp_path_factory.mktemp("zones")
    grid = {"demand": demands(), "demand.level": [0.5, 1.0]}
    for name, layout in LAYOUTS.items():
        sweep.run(config | layout, grid=grid, out=folder / name)
    return {name: folder / name for name in LAYOUTS}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_cube_has_the_zones_of_all_runs(outs, layout):
    cube = sweep.open_cube(outs[layout]).sel(level=1)
    assert set(cube["zone"].values) == {NORTH, "Süd", "Park", "Town"}
    staged = cube.sel(demand="staged", zone=[NORTH, "Süd", "Park", "Town"])
    expected = {
        "zone_vehicles": [100, 95, 0, np.nan],
        "zone_stranded_vehicles": [0, 5, 0, np.nan],
        "zone_arrival_time_90": [20, 40, np.nan, np.nan],
        "zone_last_arrival_time": [22, np.inf, np.nan, np.nan],
    }
    for name, values in expected.items():
        assert staged[name].values == pytest.approx(values, nan_ok=True)
    assert cube["zone_vehicles"].sel(demand="plain").isnull().all()
    assert sweep.open_cube(outs[layout], demand="whole")["zone"].values.tolist() == ["Town"]
    assert not any(map(find_damage, stores(outs[layout]) + packs(outs[layout])))


@pytest.mark.parametrize("demand", ["staged", "whole", "plain"])
def test_a_packed_run_equals_a_single_one(outs, demand):
    runs = [sweep.open_run(outs[name], demand=demand, level=1) for name in ("runs", "packed")]
    xr.testing.assert_equal(*(run.drop_vars("step_cpu_time") for run in runs))
    if demand == "plain":
        with pytest.raises(ValueError, match="has no zones"):
            runs[1].due.zone_frame()
    else:
        assert runs[0].due.zone_frame().equals(runs[1].due.zone_frame())


def test_verify_recomputes_a_zones_figures(outs, tmp_path):
    source = sweep.open_run(outs["runs"], demand="whole", level=1).encoding["source"]
    run = open_store(shutil.copytree(source, tmp_path / "a.zarr"), lazy=False).load()
    run.attrs = {name: run.attrs[name] for name in run.attrs.keys() - {"files", "seal"}}
    run.attrs["zone_arrival_time_90:Town"] += 1
    write_store(run.drop_encoding(), tmp_path / "b.zarr")
    assert "its zone_arrival_time_90:Town is 39" in find_damage(tmp_path / "b.zarr")


def test_the_table_of_zones_against_scenarios(outs):
    table = sweep.clearance_table(outs["figures"], demand="staged")
    assert table.loc["Süd"].to_dict() == {
        ("90 %", "level=0.5"): "0:21",
        ("90 %", "level=1"): "0:40",
        ("100 %", "level=0.5"): "0:22",
        ("100 %", "level=1"): "never",
    }
    assert set(table.loc["Park"]) == {""}
    with pytest.raises(ValueError, match=r"needs a sweep over demand\.zones"):
        sweep.clearance_table(outs["figures"], by="region")


def test_the_report_has_the_zones_as_text(outs):
    assert main(["report", str(outs["packed"]), "--run", "demand=staged level=1"]) == 0
    page = (outs["packed"] / "report/index.html").read_text()
    assert "=North: 1/2 &lt;b&gt;" in page
    assert NORTH not in page
    zones = pd.read_csv(outs["packed"] / "report/zones.csv")
    assert zones["zone"].tolist() == ["Süd", f"'{NORTH}", "Park"]
    assert "0:40" in (outs["packed"] / "report/clearance_90.csv").read_text()


def test_tables_export_the_zones(outs, tmp_path):
    def export(name, *options):
        chosen = ("--run", "demand=staged level=1")
        assert main(["export", str(outs["figures"]), str(tmp_path / name), *chosen, *options]) == 0
        return tmp_path / name

    assert pd.read_csv(export("a.csv"))["zone_stranded_vehicles Süd (veh)"][0] == pytest.approx(5)
    long = pd.read_csv(export("b.csv", "--layer", "zones"))
    sheet = pd.read_excel(export("c.xlsx"), "zones", engine="calamine")
    assert sheet["zone"].tolist() == [NORTH, "Süd", "Park"]
    for table in (long, sheet):
        assert table["zone_vehicles (veh)"].tolist() == pytest.approx([100, 95, 0])


def test_a_gis_gets_the_zones_and_where_the_stranded_live(outs, tmp_path):
    def export(name, level, *options):
        chosen = ("--run", f"demand=staged level={level}")
        assert main(["export", str(outs["packed"]), str(tmp_path / name), *chosen, *options]) == 0
        return tmp_path / name

    path = export("a.gpkg", 1)
    _, _, shapes, (names, vehicles, *_) = raw.read(path, layer="zones")
    assert shapely.from_wkb(shapes).tolist() == [shapely.from_wkt(OUTLINE), None, None]
    assert names.tolist() == [NORTH, "Süd", "Park"]
    assert vehicles == pytest.approx([100, 95, 0])
    assert len(raw.read(path, layer="links")[2]) == 1

    path = export("b.gpkg", 1, "--crs", "3857")
    _, _, (home,), (zone, node, stranded) = raw.read(path, layer="stranded")
    assert (zone[0], node[0], stranded[0]) == ("Süd", 1, pytest.approx(5))
    assert shapely.from_wkb(home).x == pytest.approx(6_378_137 * np.radians(24.905))
    assert len(raw.read(export("c.geojson", 0.5, "--layer", "stranded"))[2]) == 0
