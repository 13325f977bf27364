"""What is promised to users. Each file tests/data/release_*.json was written by its release."""

import importlib
import inspect
import json
import shlex

import pytest
from omegaconf import OmegaConf

from sweep.cli import _parse
from sweep.config.keys import flatten
from sweep.planning.app import initialized
from sweep.planning.expand import expand
from sweep.planning.plan import make_plan
from tests.helpers import ROOT, runs_of

RELEASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(ROOT.glob("tests/data/release_*.json"))
}
RELEASED_IDS = [item for release in RELEASES.values() for item in release["ids"].items()]

# Released names may be added to, and never removed.
PUBLIC = {
    "due_core": """Answer ConvergenceError Demand Hazards InputError LinkChange Network Solution
        Solver Step builtin_demand
        check_solver compile_kernels count_steps evacuate_area five_node_network grid_network
        indicators
        level_factor
        read_changes read_demand read_hazards read_network read_trips recheck solve with_changes
        with_dial_capacities with_exits with_hazards with_signals""",
    "sweep": """InputError clearance_table open_cube open_run open_table open_tensors open_tree run
        sensitivity simulate""",
    "sweep.accessor": "DueAccessor",
    "sweep.plots": """plot_convergence plot_cumulative plot_queues
        plot_routes plot_scaling plot_trips""",
}


def describe_surface():
    """Every public callable's parameters, every class's attributes, and every config key."""
    found = {}
    for name in PUBLIC:
        module = importlib.import_module(name)
        for public in module.__all__:
            thing = getattr(module, public)
            members = (
                vars(thing) | vars(thing).get("__annotations__", {})
                if inspect.isclass(thing)
                else {}
            )
            for label in ["", *(label for label in members if label[0] != "_")]:
                member = getattr(thing, label, None) if label else thing
                is_call = callable(member) and not (
                    inspect.isclass(member) and issubclass(member, Exception)
                )
                parameters = inspect.signature(member).parameters.values() if is_call else ()
                found[f"{name}.{public}.{label}".rstrip(".")] = [
                    [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
                    for p in parameters
                ]
    return found


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_name_and_argument_still_works(release):
    now = describe_surface()
    for name, released in RELEASES[release]["python"].items():
        positional = [p for p in released if p[1].startswith("POSITIONAL")]
        assert [p[:2] for p in now[name][: len(positional)]] == [p[:2] for p in positional], name
        defaults = {parameter: default for parameter, _, default in now[name]}
        for parameter, _, default in released:
            assert default in (None, defaults.pop(parameter)), (name, parameter)
        assert None not in defaults.values(), f"{name} has a new argument without a default"


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_key_still_works(release):
    with initialized() as compose:
        for choice, keys in RELEASES[release]["keys"].items():
            now = flatten(OmegaConf.to_container(compose([choice])))
            kept = {key: "???" if keys[key] == "???" else now[key] for key in keys if key in now}
            assert kept == keys, choice


@pytest.mark.parametrize(("line", "ids"), RELEASED_IDS, ids=[line for line, _ in RELEASED_IDS])
def test_released_commands_make_the_same_runs(line, ids, monkeypatch):
    monkeypatch.chdir(ROOT)
    given = _parse(shlex.split(line))
    plan = make_plan(expand(given.overrides, multirun=given.multirun, config_dirs=given.config_dir))
    assert sorted(run.id for run in runs_of(plan)) == ids


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_explicit_and_document_every_parameter(name):
    module = importlib.import_module(name)
    assert sorted(module.__all__) == PUBLIC[name].split()
    for thing in (getattr(module, public) for public in module.__all__):
        assert thing.__doc__
        members = inspect.getmembers(thing) if inspect.isclass(thing) else [("f", thing)]
        for label, function in members:
            if label[0] != "_" and (inspect.isfunction(function) or inspect.ismethod(function)):
                described = function.__doc__.partition("Parameters\n")[2]
                parameters = set(inspect.signature(function).parameters) - {"self"}
                assert [p for p in parameters if p not in described] == [], function
