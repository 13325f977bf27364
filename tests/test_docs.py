"""The manual must be true."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict

import hydra
import pytest
from omegaconf import OmegaConf

from sweep.config.keys import flatten
from sweep.planning.app import CONF, initialized
from tests.helpers import ROOT, due_sweep, helsinki

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        f"docs/{name}.md"
        for name in (
            "results",
            "inputs",
            "config",
            "python",
            "samples",
            "destination",
            "evacuation",
            "origins",
            "reports",
        )
    ],
)
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(helsinki(), tmp_path / "town.osm.pbf")
    assert blocks(page)
    for language, code in blocks(page):
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            due_sweep(*shlex.split(line)[1:], cwd=tmp_path)
    script = "\n".join(code for language, code in blocks(page) if language == "python")
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_the_first_command_of_the_readme_runs(tmp_path):
    shutil.copy(helsinki(), tmp_path / "town.osm.pbf")
    _, code = blocks("README.md")[0]
    command = code.replace("\\\n", "").splitlines()[-1]
    assert "4 runs: 4 converged" in due_sweep(*shlex.split(command)[1:], cwd=tmp_path)
    assert (tmp_path / "outputs/town/report/index.html").exists()


def test_the_tutorial_runs(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    env = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    runner = NotebookClient(notebook, timeout=300, resources={"metadata": {"path": str(tmp_path)}})
    runner.execute(env=env | {"IPYTHONDIR": str(tmp_path), "JUPYTER_RUNTIME_DIR": str(tmp_path)})
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert not [output for output in outputs if output.get("name") == "stderr"]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 2


def test_config_reference_lists_every_key_with_its_default_and_options():
    groups = {
        g: {p.stem for p in (CONF / g).glob("*.yaml")}
        for g in ("network", "demand", "solver", "cluster", "scan")
    }
    actual = defaultdict(set)
    with initialized([]):
        for group, options in groups.items():
            for option in options:
                config = OmegaConf.to_container(hydra.compose("config", [f"{group}={option}"]))
                for key, value in flatten(config).items():
                    owner, default = key.partition(".")[0], json.dumps(value).strip('"')
                    if not key.endswith(".name") and (owner == group or owner not in groups):
                        actual[key, default] |= {option} if owner == group else set()
    text = (ROOT / "docs/config.md").read_text()
    documented = {
        (key, default): set(options.replace(",", " ").split())
        or groups.get(key.split(".")[0], set())
        for key, default, options in re.findall(
            r"^\| `([\w.]+)` \| `([^`]+)` \|([\w, ]+)\|", text, re.MULTILINE
        )
    }
    assert documented == actual
    for group, options in groups.items():
        row = re.search(rf"^\| `{group}` \| (.*) \|$", text, re.MULTILINE)[1]
        assert set(re.findall(r"\w+", row)) == options


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
