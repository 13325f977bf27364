"""Names and paths from tables and from Python are not taken for interpolations."""

from pathlib import Path

import pytest

from sweep.config.supplied import Supplies
from sweep.planning.expand import expand
from sweep.planning.from_python import settings_of

NAMES = ["${oc.env:HOME}", "plan ${A}", "open ${", "???", "a\\\\${b}"]
FROM_A_TABLE = [*NAMES, "${ds}", "\\${c}"]


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch, write):
    monkeypatch.chdir(tmp_path)
    write("c.csv", "name,from,to,capacity\n" + "".join(f"{n},1,2,60\n" for n in FROM_A_TABLE))


def from_python(config, grid=None, out=None):
    return expand(settings_of(config, grid or {}, out, Supplies()), multirun=True)


def test_names_that_a_glob_finds():
    keys = ["network=five_node", "network.changes_path=c.csv", "network.changes=glob(*)"]
    runs = expand(keys, multirun=True).runs
    assert runs.keys["network.changes"].values == ["none", *FROM_A_TABLE]


def test_names_in_a_table_of_samples(write):
    path = write("${ds}/samples.csv", "\n".join(["network.changes", *FROM_A_TABLE]))
    runs = from_python({"plan.table": path}).runs
    assert runs.keys["network.changes"].values == FROM_A_TABLE


def test_names_and_paths_from_python():
    expansion = from_python(
        {"network.origin": "gate ${"}, {"network.changes": NAMES}, Path("${ds}")
    )
    assert expansion.runs.keys["network.changes"].values == NAMES
    assert expansion.runs.keys["network.origin"].values == ["gate ${"]
    assert expansion.config["out"] == "${ds}"


def test_a_string_from_python_may_still_refer_to_a_key_or_a_resolver(monkeypatch):
    monkeypatch.setenv("STUDY", "fire")
    config = from_python({"horizon": "${demand.duration}"}, out="${oc.env:STUDY}/${ds}").config
    assert (config["horizon"], config["out"]) == (30, "fire/1.0")
