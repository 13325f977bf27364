"""A Parquet file reads as the same table in CSV does."""

import geopandas
import numpy as np
import pandas as pd
import pytest

import due_core as dc
from tests.helpers import problem_of

LINKS = {"from": [1, 2, 2], "to": [2, 3, 4], "time": [1.125, 0.1, 2], "capacity": [600, 900, 300]}
NODES = {"node": [1, 2, 3, 4], "x": [24.901, 24.912, 24.923, 24.912], "y": [60.101] * 3 + [60.112]}
CLOCK = pd.to_datetime(["2026-05-01 23:50", "2026-05-02 00:20"]).tz_localize("Europe/Helsinki")
TABLES = {
    "links": pd.DataFrame(LINKS).astype({"time": "float32", "to": float}).set_index("from"),
    "nodes": pd.DataFrame(NODES).set_index("node"),
    "demand": pd.DataFrame({"to": [3], "start": CLOCK[:1], "end": CLOCK[1:], "vehicles": [90]}),
    "waves": pd.DataFrame(
        {"to": [3], "start": [pd.Timedelta(0)], "end": [pd.Timedelta("9min")], "vehicles": [90]}
    ),
    "matrix": pd.DataFrame(np.eye(4, k=2) * 50, range(1, 5), list("1234")),
    "changes": pd.DataFrame(
        {"name": "x", "from": [1, 2], "to": [2, 3], "capacity": [60, None], "time": [None, 7]}
    ),
    "exits": pd.DataFrame({"node": [3, 4], "spaces": pd.array([20, None], "Int64")}),
    "zones": pd.DataFrame({"name": ["007"], "x": [24.901], "y": [60.101], "vehicles": [70]}),
    "curve": pd.DataFrame({"minutes": [0, 5, 20], "share": [0, 0.75, 1]}),
}


@pytest.mark.parametrize(
    "keys",
    [
        "network.origin=1 demand=csv demand.path=@demand",
        "network.origin=1 demand=trips demand.path=@matrix",
        "network.origin=1 network.changes_path=@changes network.changes=x demand.curve=@curve",
        "demand=area demand.area=@zones demand.exits_path=@exits",
    ],
)
def test_every_table(tmp_path, keys):
    line = f"network=csv network.path=@links network.nodes_path=@nodes {keys}"
    problems = []
    for ending in ("csv", "parquet"):
        spelled = line
        for name, table in TABLES.items():
            path = tmp_path / f"{name}.{ending}"
            if ending == "csv":
                table.to_csv(path, index=name in ("links", "nodes", "matrix"))
            else:
                table.to_parquet(path)
            spelled = spelled.replace(f"@{name}", str(path))
        problems.append(problem_of(spelled))
    from_csv, from_parquet = problems
    for field in ("node_ids", "tail", "free_flow_time", "capacity", "coordinates", "spaces"):
        np.testing.assert_equal(
            getattr(from_parquet.network, field), getattr(from_csv.network, field)
        )
    for field in ("destination", "start", "end", "vehicles"):
        np.testing.assert_equal(
            getattr(from_parquet.demand, field), getattr(from_csv.demand, field)
        )


def test_durations_are_times(tmp_path):
    TABLES["waves"].to_parquet(tmp_path / "waves.parquet")
    assert dc.read_demand(tmp_path / "waves.parquet").end.tolist() == [9]


def test_geoparquet_is_a_layer_of_exits(tmp_path):
    TABLES["links"].to_parquet(tmp_path / "links.parquet")
    TABLES["nodes"].to_parquet(tmp_path / "nodes.parquet")
    point = geopandas.points_from_xy([24.923], [60.101], crs=4326).to_crs(3067)
    geopandas.GeoDataFrame({"name": ["East"]}, geometry=point).to_parquet(tmp_path / "e.parquet")
    network = problem_of(
        f"network=csv network.path={tmp_path}/links.parquet network.origin=1 demand.vehicles=9 "
        f"network.nodes_path={tmp_path}/nodes.parquet demand.exits_path={tmp_path}/e.parquet"
    ).network
    assert str(network.node_ids[network.tail[-1]]) == "3"


def test_faults_are_named(tmp_path):
    path = tmp_path / "links.parquet"
    pd.DataFrame(LINKS | {"to": [2, None, 4]}).to_parquet(path)
    with pytest.raises(dc.InputError, match="row 2: to is missing"):
        dc.read_network(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(dc.InputError, match="damaged or cut"):
        dc.read_network(path)
