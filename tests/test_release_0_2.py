"""Sweeps that release 0.2 wrote, in tests/data/format_2. Never regenerate them.

tests/data/release_0.2.json has the command of each, and what that release read from it.
"""

import contextlib
import json
import shutil

import numpy as np
import pytest

import sweep
from sweep.storage import verify
from sweep.storage.checksums import checksum
from tests.helpers import ROOT, due_sweep, packs, stores

SWEEPS = json.loads((ROOT / "tests/data/release_0.2.json").read_text())["sweeps"]
SHARES = ["arrival_time_50", "arrival_time_90", "last_arrival_time"]


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(ROOT / "tests/data/format_2", tmp_path / "study")


def relaunch(study, name, *more, out=None):
    return due_sweep(*SWEEPS[name]["command"].split(), *more, f"out={out or name}", cwd=study)


def flagged(name):
    """The samples strand vehicles and have no tensors, so some of their times cannot be told."""
    if name == "samples":
        return pytest.warns(UserWarning, match="left the stranded vehicles out .* of 3 runs")
    return contextlib.nullcontext()


@pytest.mark.parametrize("name", SWEEPS)
def test_a_released_sweep_opens_whole(name):
    out = ROOT / "tests/data/format_2" / name
    with flagged(name):
        cube = sweep.open_cube(out)
    assert dict(cube.sizes) == SWEEPS[name]["sizes"]
    for released in SWEEPS[name]["runs"]:
        cell = cube.sel(released["labels"])
        assert (cell["status"], cell["run_id"]) == ("converged", released["run_id"])
        corrected = SHARES if released["figures"]["stranded_vehicles"] else ()
        for figure, value in released["figures"].items():
            if figure.startswith("exit "):
                assert cell["exit_vehicles"].sel(exit=figure.removeprefix("exit ")) == value
            elif figure not in corrected:
                assert cell[figure] == value, figure
        if "arrays" in released:
            run = sweep.open_run(out, **released["labels"])
            sums = {array: checksum(run[array].to_numpy()) for array in released["arrays"]}
            assert sums == released["arrays"]
    assert not any(map(verify.find_damage, [*stores(out), *packs(out)]))


@pytest.mark.parametrize("name", ["incidents", "origins", "scan"])
def test_a_finished_sweep_is_not_solved_again(study, name):
    output = relaunch(study, name)
    count = len(SWEEPS[name]["runs"])
    assert f"{count} already done, 0 to do" in output
    assert "earlier release" not in output


@pytest.mark.parametrize(
    ("name", "labels"), [("incidents", {"changes": "late"}), ("scan", {"closure": "B->E"})]
)
def test_stored_shares_are_corrected_from_the_tensors(study, name, labels):
    run = sweep.open_run(study / name, **labels)
    cell = sweep.open_cube(study / name).sel(labels)
    times = [cell[share].item() for share in SHARES]
    assert times == [run.attrs[share] for share in SHARES]
    assert times[2] == np.inf
    arrived = run.due.trips(times[:2])["arrivals"].sum("node")
    assert arrived.values == pytest.approx([100, 180])  # of the 200 who wanted to go


def test_shares_that_cannot_be_corrected_are_blank_until_the_next_launch(study):
    with flagged("samples"):
        before = sweep.open_cube(study / "samples")
    assert np.isinf(before["arrival_time_90"].sel(changes="fire")).all()
    assert before["arrival_time_90"].sel(changes="late").isnull().all()
    assert "6 already done, 3 to do" in relaunch(study, "samples")
    after = sweep.open_cube(study / "samples")
    assert np.isfinite(after["arrival_time_90"].sel(changes="late")).all()


@pytest.mark.parametrize("name", ["misread", "misread_figures"])
def test_runs_whose_input_was_misread_are_solved_again(study, name):
    """That release moved the closure from 06:00 to 22:00 to the next day, and read `crash` well."""
    assert "2 already done, 2 to do" in relaunch(study, name, "--dry-run")
    assert not (study / name / "rereadings").exists()
    output = relaunch(study, name)
    assert "misread the files of 2 runs" in output
    assert "2 already done, 2 to do" in output
    relaunch(study, name, out="afresh")
    mended, right = (sweep.open_cube(study / out)["mean_travel_time"] for out in (name, "afresh"))
    assert mended.values.tolist() == right.values.tolist()
    assert "4 already done, 0 to do" in relaunch(study, name)


def test_no_part_of_a_misread_run_is_shown_once_it_is_known(study):
    relaunch(study, "misread", "demand.level=1", "store.keep=figures")
    status = sweep.open_cube(study / "misread")["status"].sel(changes="day")
    assert status.values.tolist() == ["converged", "pending"]
    with pytest.raises(sweep.InputError, match="only the figures"):
        sweep.open_run(study / "misread", changes="day", level=1)


def test_a_figure_that_is_added_later_damages_no_store(study, monkeypatch):
    figures = verify.figures
    monkeypatch.setattr(verify, "figures", lambda solution: figures(solution) | {"newer": 1.0})
    assert not any(map(verify.find_damage, [*stores(study / "incidents"), *packs(study / "scan")]))
