"""Banned turns in a sweep: ids, stores, and results that show only the user's nodes and links."""

import json
import re

import pytest

import due_core as dc
import sweep
from due_core.model.turns import with_banned_turns
from sweep.analysis.links import link_figures
from sweep.config.identity import run_id
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.storage.store import to_dataset
from tests.helpers import due_sweep, runs_of

LINKS = """from,to,free_flow_time (min),capacity (veh/min),length (km),lanes,name
1,2,1,50,1,1,High St
2,4,1,50,1,1,Left Rd
2,3,1,50,1,1,High St
3,4,2,5,0.01,1,Long Rd
4,5,1,50,1,1,Left Rd
"""


def test_a_scan_with_a_table_of_turns_shows_only_the_users_network(write, tmp_path):
    out = tmp_path / "out"
    links = write("links.csv", LINKS)
    nodes = write(
        "nodes.csv", "node,x,y\n1,8,47\n2,8.01,47\n3,8.02,47\n4,8.01,47.01\n5,8.01,47.02\n"
    )
    turns = write("turns.csv", "from,via,to\n1,2,4\n")
    demand = write("demand.csv", "start,end,vehicles\n0,10,200\n")
    due_sweep(
        *("network=csv", f"network.path={links}", f"network.nodes_path={nodes}"),
        *(f"network.turns_path={turns}", "network.origin=1", "demand=csv", f"demand.path={demand}"),
        *("demand.exits=[2,5]", "scan=closures", f"out={out}"),
    )
    assert set(sweep.open_cube(out)["closure"].values) == {"none", "1->2"}
    run = sweep.open_run(out, closure="none")
    assert run.attrs["format_version"] == 3
    assert (run.attrs["nodes"], run.attrs["links"]) == (6, 7)
    assert run.sizes["node"] > 6
    assert run.due.exit_frame().set_index("exit")["vehicles"].to_dict() == pytest.approx(
        {2: 200, 5: 0}
    )
    assert run.due.routes()["route"].values.tolist() == ["1 > 2"]
    assert set(run.due.node_frame()["node"]) == {1, 2, 3, 4, 5, -1}
    assert run.due.link_frame()["from_node"].min() == run.due.curves()["from_node"].min() == 1

    due_sweep("export", out, tmp_path / "links.geojson")
    features = json.loads((tmp_path / "links.geojson").read_text())["features"]
    ends = [(each["properties"]["from_node"], each["properties"]["to_node"]) for each in features]
    assert ends == [(1, 2), (2, 4), (2, 3), (3, 4), (4, 5)]
    page = (out / "report" / "index.html").read_text()
    assert json.loads(re.search(r'"node_ids": ?(\[.*?\])', page)[1]) == [
        "1",
        "2",
        "3",
        "4",
        "5",
        "-1",
    ]
    due_sweep("verify", out)


@pytest.mark.parametrize("steps_by", ["departure", "arrival"])
def test_the_strands_of_a_road_count_as_that_road(steps_by):
    network = dc.Network.from_arrays(list("axbcc"), list("bbcde"), 1.0, [50, 50, 10, 50, 50])
    network = with_banned_turns(network, [(0, 2, 3)])
    demand = dc.Demand.from_arrays(["e"], 0, 10, 100, origin="a")
    run = to_dataset(dc.solve(network, demand, steps_by=steps_by), {})
    figures = link_figures(run)
    assert figures["vehicles"] == pytest.approx([100, 0, 100, 0, 100])
    assert figures["capacity"][2] == 600
    assert figures["to_node"].tolist() == list("bbcde")
    assert run.due.curves([("b", "c")])["departures"][-1].item() == pytest.approx(100)
    assert run.due.link("b", "c")["y"].sum().item() == pytest.approx(100)
    assert run.due.routes("e")["route"].values.tolist() == ["a > b > c > e"]
    assert run.due.traffic.names.roads[2] == "b → c"


def planned(*keys):
    (run,) = runs_of(make_plan(expand(list(keys), multirun=False)))
    return run


def test_a_run_gets_a_new_id_only_if_it_has_turns_to_obey(write):
    write("node.csv", "node_id,x_coord,y_coord\n1,0,0\n2,1,0\n3,2,0\n")
    header = "link_id,from_node_id,to_node_id,length,free_speed,capacity\n"
    folder = write("link.csv", header + "a,1,2,1,50,900\nb,2,3,1,50,900\n").parent
    gmns = ("network=gmns", f"network.path={folder}", "network.origin=1")
    before = planned(*gmns)
    released_keys = {key: value for key, value in before.keys.items() if "turns" not in key}
    released_keys = {key: value for key, value in released_keys.items() if key[:4] != "run."}
    assert before.id == run_id(released_keys, before.inputs)

    write("movement.csv", "node_id,ib_link_id,ob_link_id\n2,a,b\n")
    obeying = planned(*gmns).id
    assert obeying != before.id
    assert planned(*gmns, "network.turns=obey").id == obeying
    assert planned(*gmns, "network.turns=ignore").id == before.id
    write("movement.csv", "node_id,ib_link_id,ob_link_id,allowed_uses\n2,a,b,bus\n")
    assert planned(*gmns).id != obeying

    table = ("network=csv", f"network.path={write('links.csv', LINKS)}", "network.origin=1")
    assert planned(*table).id == planned(*table, "network.turns=ignore").id
    assert planned(*table).id == planned(*table, "network.turns=obey").id
