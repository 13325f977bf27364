"""What is promised to users, and what each package may import."""

import ast
import importlib
import inspect

import pytest

import due_core
from sweep.results.axes import number
from tests.helpers import ROOT

# Released names may be added to, and never removed.
PUBLIC = {
    "due_core": """ConvergenceError Demand InputError LinkChange Network Solution builtin_demand
        check_solver compile_kernels count_steps five_node_network grid_network level_factor
        read_changes read_demand read_network read_trips recheck solve with_changes
        with_dial_capacities""",
    "sweep": "open_cube open_run open_tensors open_tree",
    "sweep.accessor": "DueAccessor",
    "sweep.plots": """plot_convergence plot_cumulative plot_queues
        plot_routes plot_scaling plot_trips""",
}


def imports(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (prefix + alias.name for alias in node.names)


def test_due_core_stands_alone():
    banned = {
        "hydra",
        "omegaconf",
        "dask",
        "dask_jobqueue",
        "distributed",
        "xarray",
        "zarr",
        "sweep",
    }
    used = {name.partition(".")[0] for name in imports("due_core")}
    assert "numba" in used
    assert not used & banned


def test_both_packages_mean_the_same_by_a_level():
    assert [number("demand.level", x) for x in "SML"] == [due_core.level_factor(x) for x in "SML"]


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
