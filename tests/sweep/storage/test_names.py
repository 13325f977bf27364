"""Runs that are the same under several names, and names whose input has changed."""

import json
import shlex
import shutil

import pytest

import sweep
from sweep.cli import main
from sweep.config.identity import run_id
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from sweep.storage.folder import Folder
from sweep.storage.ownership import write_record
from tests.helpers import NO_REPORT, ROOT, due_sweep, records, runs_of, stores

LINKS = "from,to,free_flow_time,capacity\na,b,1,600\n"
CSV = "network=csv network.path=links.csv network.origin=a out=out"
TNTP = "network=tntp network.path=a_net.tntp network.origin=1 demand.destinations=[2] out=out"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write("links.csv", LINKS)
    write("x.csv", "name,from,to,capacity\na,a,b,300\nb,a,b,300\n")
    write("y.csv", "name,from,to,capacity\na,a,b,900\n")
    write("a_net.tntp", "<END OF METADATA>\n1 2 600 1 1\n")


def launch(line):
    return due_sweep("-m", NO_REPORT, *shlex.split(line))


def plan(line):
    """Record a launch's plan, and solve nothing."""
    made = make_plan(expand(shlex.split(line), multirun=True))
    made.folder.plans.mkdir(parents=True, exist_ok=True)
    write_record(*made.record, made.folder.damaged)
    return made


def labels():
    return {name: index.tolist() for name, index in sweep.open_cube("out").indexes.items()}


def test_equal_sets_are_solved_once_and_found_under_both_names():
    assert "1 to do" in launch(f"{CSV} network.changes_path=x.csv network.changes=a,b")
    assert "0 to do" in launch(f"{CSV} network.changes_path=x.csv network.changes=b")
    assert labels() == {"changes": ["a", "b"]}
    assert sweep.open_run("out", changes="b").identical(sweep.open_run("out", changes="a"))
    assert sweep.open_tensors("out").sizes["changes"] == len(sweep.open_tree("out").leaves) == 2
    assert main(["report", "out"]) == main(["verify", "out"]) == 0


def test_a_later_name_does_not_remove_an_earlier_one():
    for name in "ab":
        plan(f"{CSV} network.changes_path=x.csv network.changes={name}")
    assert labels() == {"changes": ["a", "b"]}


def test_a_moved_file_keeps_one_label_and_swept_copies_get_one_each():
    shutil.copy("links.csv", "copy.csv")
    shutil.copy("x.csv", "moved.csv")
    plan(f"{CSV} network.changes_path=x.csv network.changes=a ds=1,2")
    plan(f"{CSV} network.changes_path=moved.csv network.changes=a network.path=copy.csv")
    assert labels() == {"ds": [1, 2]}
    plan(f"{CSV} network.changes_path=x.csv network.changes=a network.path=copy.csv,links.csv")
    assert labels() == {"path": ["copy.csv", "links.csv"], "ds": [1, 2]}


def test_two_tables_of_changes_are_a_dimension_and_no_edit():
    assert "warning" not in launch(f"{CSV} network.changes_path=x.csv,y.csv network.changes=none,a")
    cube = sweep.open_cube("out")
    assert labels() == {"changes": ["none", "a"], "changes_path": ["x.csv", "y.csv"]}
    assert len(set(cube["total_delay"].values.flat)) == len(stores("out")) == 3


def test_stale_inputs_always_warn(write):
    launch(f"{CSV} demand.level=M,L network.changes=a network.changes_path=x.csv")
    write("x.csv", "name,from,to,capacity\na,a,b,300\nc,a,b,5\n")
    sweep.open_cube("out")  # other rows do not matter
    write("links.csv", LINKS.replace("600", "700"))
    with pytest.warns(UserWarning, match=r"network.path=links.csv was edited after"):
        sweep.open_run("out", level="L")
    launch(f"{CSV} demand.level=M network.changes=a network.changes_path=x.csv")
    for read in (sweep.open_run, sweep.open_cube, sweep.open_tensors, sweep.open_tree):
        with pytest.warns(UserWarning, match="edited between launches"):
            read("out", level="L")
    write("x.csv", "name,from,to,capacity\na,a,b,301\n")
    assert "network.changes=a was edited after" in due_sweep("status", "out")


def test_a_node_file_beside_a_network_counts_in_the_id(write):
    ids = [runs_of(plan(TNTP))[0].id]
    for y in (0, 1):
        write("a_node.tntp", f"node x y\n1 0 0\n2 1 {y}\n")
        ids.append(runs_of(plan(TNTP))[0].id)
    assert len(set(ids)) == 3


def as_first_release(store, **changed):
    """Give a store and its plan the id that the first release would have."""
    (path,), (record,) = Folder.at("out").plans.iterdir(), records("out")
    inputs = json.loads(sweep.open_run("out").attrs["inputs"])
    entry = {"keys": record.keys, "inputs": inputs}
    entry = {part: values | changed.get(part, {}) for part, values in entry.items()}
    name = run_id(entry["keys"], entry["inputs"])
    path.write_text(json.dumps({"format_version": 1, "runs": {name: entry}}))
    return store.rename(store.with_stem(name))


def test_the_first_releases_run_with_a_node_file_is_done_until_that_is_edited(write):
    alone = runs_of(make_plan(expand(shlex.split(TNTP), multirun=True)))[0].inputs
    write("a_node.tntp", "node x y\n1 0 0\n2 1 1\n")
    launch(TNTP)
    store = as_first_release(*stores("out"), inputs=dict(alone))
    assert runs_of(plan(TNTP))[0].id == store.stem
    assert labels() == {}
    write("a_node.tntp", "node x y\n1 0 0\n2 1 5\n")
    assert runs_of(plan(TNTP))[0].id != store.stem


def test_a_range_and_a_list_make_the_same_runs():
    found = [
        runs_of(plan(f"{CSV} demand.level={v}")) for v in ("range(0.1,0.35,0.1)", "0.1,0.2,0.3")
    ]
    assert [run.id for run in found[0]] == [run.id for run in found[1]]
    assert labels() == {"level": [0.1, 0.2, 0.3]}


def test_the_first_releases_twins():
    launch(f"{CSV} demand.level=0.3")
    shutil.copytree("out", "exact")
    noisy = as_first_release(*stores("out"), keys={"demand.level": 0.1 + 0.2})
    shutil.copytree("out/runs", "exact/runs", dirs_exist_ok=True)
    shutil.copytree("out/plans", "exact/plans", dirs_exist_ok=True)
    assert runs_of(plan(f"{CSV} demand.level=range(0.2,0.35,0.1)"))[1].id == noisy.stem
    assert labels() == {"level": [0.2, 0.3]}
    assert sweep.open_cube("exact")["status"].sel(level=0.3) == "converged"
    assert sweep.open_run("exact", level=0.3).attrs["vehicles"] == pytest.approx(360)
    assert len(sweep.open_tree("exact").leaves) == len(stores("exact")) == 2


def test_a_launch_says_that_it_reuses_runs_whose_figures_are_corrected():
    shutil.copytree(ROOT / "tests/data/format_1", "out")
    (kept, _) = (json.loads((store / "zarr.json").read_text()) for store in stores("out"))
    grid = "network.m=2"  # reads no file, so there is no reading to compare
    (run,) = runs_of(plan(f"{grid} out=other"))
    stores("out")[0].rename(f"out/runs/{run.id}.zarr")
    output = launch(f"{grid} out=out")
    assert "reusing 1 run of an earlier release" in output
    assert "1 already done" in output
    assert json.loads((Folder.at("out").store(run.id) / "zarr.json").read_text()) == kept
