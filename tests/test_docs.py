"""The manual must be true."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict

import hydra
import pytest
from omegaconf import OmegaConf

from sweep.planning.app import CONF, initialized
from sweep.planning.schema import flatten
from tests.helpers import ROOT, due_sweep

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", ["docs/results.md", "docs/inputs.md", "docs/config.md"])
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    assert blocks(page)
    for language, code in blocks(page):
        for line in code.replace("\\\n", "").splitlines() if language == "sh" else ():
            due_sweep(*shlex.split(line)[1:], cwd=tmp_path)
    script = "\n".join(code for language, code in blocks(page) if language == "python")
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")


def test_a_solver_and_a_reader_are_one_module_and_one_yaml_file_each(tmp_path, write, monkeypatch):
    import due_core.readers
    import due_core.solvers
    from sweep.planning.expand import expand
    from sweep.problem import build_problem, solver_options

    (_, solver), (_, reader) = blocks("docs/architecture.md")
    for package, file in (
        (due_core.solvers, write("s/tree.py", solver)),
        (due_core.readers, write("r/edges.py", reader)),
    ):
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(file.parent)])
    write("conf/solver/tree.yaml", "name: tree")
    write("conf/network/edges.yaml", "name: edges\npath: ???\norigin: ???")
    path = write("a.json", "[[1, 2, 3, 99]]")
    overrides = ["solver=tree", "network=edges", f"network.path={path}", "network.origin=1"]
    ((config, _),) = expand(overrides, multirun=False, config_dirs=[str(tmp_path / "conf")])[0]
    problem = build_problem(config, {})
    solution = due_core.solve(problem.network, problem.demand, **solver_options(config))
    assert (solution.steps["method"][1], solution.pi[1, 1]) == ("tree", 3)


def test_config_reference_lists_every_key_with_its_default_and_options():
    groups = {
        g: {p.stem for p in (CONF / g).glob("*.yaml")}
        for g in ("network", "demand", "solver", "cluster")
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
