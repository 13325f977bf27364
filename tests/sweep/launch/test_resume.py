"""Launching again into the same folder."""

import json
import shutil

import pytest

import sweep
from sweep.storage.verify import find_damage
from tests.helpers import NO_REPORT, ROOT, due_sweep, statuses, stores


def created(out):
    return {path.name: (path / "zarr.json").stat().st_mtime_ns for path in stores(out)}


def test_only_what_is_missing_is_done(tmp_path):
    command = "-m", f"out={tmp_path}", NO_REPORT
    due_sweep(*command, "network.m=1,2")
    first = created(tmp_path)
    # Nothing listens there, so this passes only if no cluster is asked for.
    absent = "cluster=existing", "cluster.address=tcp://127.0.0.1:1", "cluster.wait=0.1"
    assert "2 already done, 0 to do" in due_sweep(*command, "network.m=1,2", *absent)
    assert "1 to do" in due_sweep(*command, "network.m=1,2,3", "--dry-run")
    assert "2 already done, 1 to do" in due_sweep(*command, "network.m=1,2,3")
    assert first.items() < created(tmp_path).items()
    due_sweep(*command, "network.m=1", "--force")
    assert len(first.items() - created(tmp_path).items()) == 1
    assert "3 converged" in due_sweep("status", tmp_path)


def test_an_edited_file_makes_new_runs_that_the_cube_keeps_apart(tmp_path, write):
    out = tmp_path / "out"
    for capacity in (600, 1200):
        path = write("links.csv", f"from,to,free_flow_time,capacity\na,b,1,{capacity}\n")
        output = due_sweep(
            "network=csv", f"network.path={path}", "network.origin=a", f"out={out}", NO_REPORT
        )
    assert "was edited between launches" in output
    with pytest.warns(UserWarning, match="edited between launches"):
        cube = sweep.open_cube(out)
    assert cube.sizes == {"path": 2}
    assert len(set(cube["total_delay"].values)) == 2


def test_verify_sets_damaged_stores_aside_and_the_next_launch_redoes_them(tmp_path):
    command = "-m", "network=five_node", "repeat=range(5)", f"out={tmp_path}", NO_REPORT
    due_sweep(*command)
    chunkless, garbled, arrayless, unnamed, _ = stores(tmp_path)
    (chunkless / "y/c/0/0").unlink()
    (garbled / "pi/c/0/0").write_bytes(b"garbage")
    shutil.rmtree(arrayless / "step_gap")
    (unnamed / "zarr.json").write_text("{")
    assert "1 of 5 stores are whole" in due_sweep("verify", tmp_path, expect=1)
    assert statuses(tmp_path) == ["converged"] + ["damaged"] * 4
    assert len(list(tmp_path.glob("damaged/*.zarr"))) == 4
    assert "y/c/0/0 is missing" in due_sweep("status", tmp_path, expect=1)
    assert "4 to do" in due_sweep(*command)
    assert "5 of 5 stores are whole" in due_sweep("verify", tmp_path)
    assert not list(tmp_path.glob("runs/*.json"))


def test_verify_rechecks_the_certificate_and_not_only_checksums(tmp_path):
    store = shutil.copytree(stores(ROOT / "tests/data/format_1")[0], tmp_path / "run.zarr")
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["ds"] *= 2
    (store / "zarr.json").write_text(json.dumps(metadata))
    assert "misses the certificate" in find_damage(store)
