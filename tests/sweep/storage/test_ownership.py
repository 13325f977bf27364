"""Nothing is removed or replaced without proof that we made it."""

import json
import os
import re
import shutil
import subprocess

import pytest

from sweep.cli import main
from sweep.storage import liveness, ownership
from sweep.storage.folder import Folder
from sweep.storage.scratch import Scratch, clean_up, new_scratch, running_ids
from tests.helpers import (
    COMMAND,
    NO_REPORT,
    ROOT,
    attempts,
    due_sweep,
    statuses,
    stores,
    wait_for,
)

RUN = "0123456789abcdef"


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "runs").mkdir()
    return Folder(tmp_path)


def publish(scratch, text, replace=False):
    with scratch.staged(scratch.folder.store(RUN), replace=replace) as path:
        path.mkdir()
        (path / "zarr.json").write_text(text)


def abandoned(folder, **changed):
    """The folder of a launch whose process is gone."""
    with new_scratch(folder) as scratch:
        (scratch.attempts / f"{RUN[::-1]}.1").touch()
        left = shutil.copytree(scratch.path, folder.scratch / ownership.signed_name("launch"))
    left = Scratch(folder, left)
    left.owner.write_text(json.dumps(json.loads(left.owner.read_text()) | changed))
    return left


def test_only_one_module_removes_or_replaces():
    calls = re.compile(
        r"rmtree|\brmdir|unlink|\.rename\((?!columns)|os\.re(move|place)|shutil\.move"
    )
    found = [p.name for p in (ROOT / "sweep").rglob("*.py") if calls.search(p.read_text())]
    assert found == ["ownership.py"]


def test_a_users_files_outlive_every_command(tmp_path, write):
    names = ["tmp/thesis/a.tex", "tmp/0123456789ab/b", "tmp/old.removed/c", "report/index.html"]
    names += [f"tmp/launch-{'0' * 20}/d", "runs/mine.zarr/zarr.json", f"runs/{RUN}.zarr/e"]
    for name in (*names, "plans/plan.json", "runs/notes.failed.json"):
        os.utime(write(name, '{"runs": 3}').parent, (0, 0))
    before = contents(tmp_path)
    for refused in ("ds=7", "out=", "cluster=pbs"):
        due_sweep("out=.", refused, cwd=tmp_path, expect=2)
        assert contents(tmp_path) == before
    assert "did not make" in due_sweep("out=.", "network=five_node", cwd=tmp_path)
    assert "index.html" in due_sweep("report", tmp_path, expect=2)
    assert "1 of 1 stores" in due_sweep("verify", tmp_path)
    assert before.items() < contents(tmp_path).items()


def test_tmp_may_be_a_link_to_scratch_space(tmp_path, write):
    theirs = write("scratch/thesis/a.tex", "mine")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/tmp").symlink_to(tmp_path / "scratch")
    due_sweep(f"out={tmp_path}/out", NO_REPORT)
    assert statuses(tmp_path / "out") == ["converged"]
    assert sorted((tmp_path / "scratch").rglob("*")) == [theirs.parent, theirs]


@pytest.mark.parametrize(
    ("out", "message"), [("", "is empty"), ("s3://bucket/x", "a URL"), ("file/x", "not a folder")]
)
def test_unusable_outs(out, message, tmp_path, write, monkeypatch, capsys):
    monkeypatch.chdir(write("file", "").parent)
    assert main([f"out={out}"]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_launch_in_a_container_spares_the_one_outside(tmp_path, start):
    container = "unshare", "-rpf", "--mount-proc"
    if not shutil.which("unshare") or subprocess.run([*container, "true"]).returncode:
        pytest.skip("needs a process namespace")
    common = *COMMAND, f"out={tmp_path}/out", NO_REPORT
    first = start(*common, "network.m=4", "solver=merit")
    running = wait_for(lambda: attempts(tmp_path / "out"))
    assert start(*container, *common, "network=five_node").wait(90) == 0
    assert (first.poll(), attempts(tmp_path / "out")) == (None, running)


def test_an_os_error_is_reported_as_what_it_is(tmp_path, start):
    work = "-m", "network.m=3", "solver=fw", "repeat=range(6)", "cluster.workers=1", NO_REPORT
    driver = start(*COMMAND, *work, f"out={tmp_path}/out")
    markers = wait_for(lambda: attempts(tmp_path / "out"))[0].parent
    markers.rename(tmp_path / "gone")
    assert driver.wait(90) == 1
    assert "No such file or directory" in driver.log.read_text()
    assert "kept being lost" not in driver.log.read_text()


def test_only_a_launch_that_is_proved_dead_is_cleaned_up(folder):
    abandoned(folder)
    elsewhere, lockless = abandoned(folder, view="other host"), abandoned(folder, locked=False)
    with new_scratch(folder) as living:
        (living.attempts / f"{RUN}.1").touch()
        for scratch in (living, elsewhere, lockless):
            os.utime(scratch.owner, (0, 0))  # as a wrong clock or a suspended process would
        assert running_ids(folder).tolist() == [int(RUN, 16)]
        assert set(clean_up(folder)) == {elsewhere.path, lockless.path}
        assert set(folder.scratch.iterdir()) == {living.path, elsewhere.path, lockless.path}


def test_a_dead_launch_of_this_host_is_known_on_a_shared_file_system(folder, monkeypatch):
    monkeypatch.setattr(liveness, "_is_unshared", lambda *_: False)
    assert abandoned(folder).life() is liveness.Life.DEAD


def test_the_first_of_two_equal_stores_stays_unless_forced(folder):
    with new_scratch(folder) as scratch:
        publish(scratch, "first")
        publish(scratch, "second")
        assert (folder.store(RUN) / "zarr.json").read_text() == "first"
        publish(scratch, "forced", replace=True)
        assert (folder.store(RUN) / "zarr.json").read_text() == "forced"
        assert not folder.replaced.exists()


def test_force_keeps_a_store_to_which_the_user_added(tmp_path):
    command = "-m", "network=five_node", "repeat=0,1", f"out={tmp_path}", NO_REPORT
    due_sweep(*command)
    (stores(tmp_path)[0] / "notes.txt").write_text("mine")
    due_sweep(*command, "--force")
    (kept,) = (tmp_path / "replaced").iterdir()
    assert (kept / "notes.txt").read_text() == "mine"


def test_a_half_replaced_store_is_put_back(folder):
    dead = abandoned(folder)
    publish(dead, "old")
    folder.store(RUN).rename(dead.path / f"{RUN}.x.replaced")
    clean_up(folder)
    assert (folder.store(RUN) / "zarr.json").read_text() == "old"


def test_a_store_whose_folder_was_cleaned_up_in_mid_write_is_not_published(folder):
    def write_across_a_clean_up(scratch):
        with scratch.staged(scratch.folder.store(RUN), replace=False) as path:
            scratch.remove()
            path.mkdir(parents=True)

    with new_scratch(folder) as scratch, pytest.raises(RuntimeError, match="launch ended"):
        write_across_a_clean_up(scratch)
    assert not folder.store(RUN).exists()


def test_a_report_replaces_its_own_files_until_they_are_edited(tmp_path, write):
    ownership.replace_files(tmp_path, {"a.csv": b"1", "b.png": b"1", "c.png": b"1"})
    write("c.png", "edited")
    ownership.replace_files(tmp_path, {"a.csv": b"2"})
    assert {p.name: p.read_text() for p in tmp_path.glob("?.*")} == {
        "a.csv": "2",
        "c.png": "edited",
    }
    write("a.csv", "edited")
    with pytest.raises(ownership.NotOursError, match=r"a\.csv"):
        ownership.replace_files(tmp_path, {"a.csv": b"3"})


def test_a_report_of_the_first_release_is_replaced_unless_edited(tmp_path, write):
    for name in ("index.html", "old.png"):
        os.utime(write(name, "old"), (0, 0))
    os.utime(write(".files.json", '{"names": ["index.html", "old.png", "a.csv"]}'), (1, 1))
    write("a.csv", "edited")
    ownership.replace_files(tmp_path, {"index.html": b"new"})
    found = {p.name: p.read_text() for p in tmp_path.glob("[!.]*")}
    assert found == {"index.html": "new", "a.csv": "edited"}


def test_what_counts_as_done_is_flushed_with_its_folders(folder, monkeypatch):
    flushed, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (flushed.add(os.fstat(fd).st_ino), fsync(fd)))
    with new_scratch(folder) as scratch:
        publish(scratch, "whole")
    ownership.make_folder(folder.plans)
    ownership.write_record(folder.plans / f"{RUN}.json", {"format_version": 1}, folder.damaged)
    kept = [
        folder.root,
        folder.runs,
        folder.plans,
        *folder.runs.rglob("*"),
        *folder.plans.iterdir(),
    ]
    assert {path.stat().st_ino for path in kept} <= flushed
