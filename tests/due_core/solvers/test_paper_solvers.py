import sys

import numpy as np
import pytest
from scipy.optimize import check_grad
from scipy.sparse import csc_array

import due_core as dc
from due_core.equilibrium.subgraph import subgraph_of
from due_core.solvers.lp import BACK_ENDS, NoOptimumError, back_end
from due_core.solvers.merit import MeritFunction
from tests.helpers import assert_equilibrium

SOLVERS = [
    ("fw", {"lp": "highs"}),
    ("fw", {"lp": "gurobi"}),
    ("merit", {"method": "bfgs"}),
    ("merit", {"method": "lbfgsb"}),
]


def problem(m, level="L"):
    network = dc.grid_network(m) if m else dc.five_node_network()
    return network, dc.builtin_demand(network, level)


@pytest.mark.parametrize(("solver", "options"), SOLVERS)
@pytest.mark.parametrize("level", ["S", "M", "L"])
@pytest.mark.parametrize("m", [0, 1], ids=["five_node", "grid"])
def test_solvers_agree(m, level, solver, options):
    solution = dc.solve(*problem(m, level), solver=solver, **options)
    assert_equilibrium(solution, solution.tolerance)
    np.testing.assert_allclose(solution.pi, dc.solve(*problem(m, level)).pi, atol=1e-5)


@pytest.mark.parametrize("solver", ["fw", "merit"])
def test_flow_does_not_vanish_on_zero_time_links_at_the_origin(solver):
    network = dc.Network.from_arrays([0, 1, 1, 2], [1, 0, 2, 1], 0, [9, 9, 2, 9], origin=0)
    solution = dc.solve(network, dc.Demand.from_arrays([2], 0, 4, 12), 1, 4, solver)
    np.testing.assert_allclose(solution.y[1:], [[3, 0, 3, 0]] * 4, atol=1e-4)


def test_iteration_limits_are_failures():
    with pytest.raises(dc.ConvergenceError, match=r"step \d+ .*max_iterations"):
        dc.solve(*problem(2), solver="fw", max_iterations=1)
    with pytest.raises(dc.ConvergenceError, match="not below 1e-04"):
        dc.solve(*problem(1), solver="merit", max_iterations=3)


def test_an_epsilon_below_rounding_leaves_the_decision_to_the_certificate():
    assert dc.solve(*problem(2), solver="fw", epsilon=1e-300).gap < 1e-9


def test_frank_wolfe_records_chosen_steps():
    solution = dc.solve(*problem(2), solver="fw", trace_steps=[7, 23])
    assert set(solution.trace["step"]) == {7, 23}
    step = solution.trace[solution.trace["step"] == 7]
    assert len(step) == solution.steps["iterations"][7] + 1
    assert (np.diff(step["z"]) < 0).all()
    assert step["error"][0] > step["error"][-1] == 0


def test_merit_gradient():
    function = MeritFunction(subgraph_of(dc.five_node_network()).graph, 1.0)
    point, rhs, least_pi = np.random.default_rng(0).normal(size=(3, 16))

    def value(x):
        return function.value_and_gradient(x, rhs, least_pi[:4])[0]

    def gradient(x):
        return function.value_and_gradient(x, rhs, least_pi[:4])[1]

    assert check_grad(value, gradient, point) < 1e-5


@pytest.mark.parametrize("name", BACK_ENDS)
def test_back_end_reports_no_optimum_and_goes_on(name):
    program = back_end(name)(csc_array([[1.0, 1.0]]), np.array([False]))
    program.set_bounds(np.array([2.0]), np.zeros(2), np.full(2, np.inf))
    with pytest.raises(NoOptimumError, match=r"(?i)unb"):
        program.minimise(np.array([-1.0, 1.0]))
    assert program.minimise(np.array([2.0, 1.0])).tolist() == [0, 2]


def test_highs_uses_one_thread_whatever_ran_before():
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.silent()
    other.setOptionValue("threads", 2)
    other.minimize(other.addVariable())
    program = back_end("highs")(csc_array([[1.0]]), np.array([False]))
    program.set_bounds(np.array([2.0]), np.zeros(1), np.full(1, np.inf))
    assert program.minimise(np.ones(1)).tolist() == [2]
    assert program._highs.getOptionValue("threads")[1] == 1


def test_model_too_large_for_the_bundled_gurobi_licence():
    import gurobipy

    with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
        model.addVars(3000)
        try:
            model.optimize()
            pytest.skip("this Gurobi licence has no size limit")
        except gurobipy.GurobiError:
            pass
    with pytest.raises(dc.InputError, match=r"too large for this Gurobi licence.*solver.lp=highs"):
        dc.solve(*problem(3), solver="fw", lp="gurobi")


def test_missing_gurobi(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "due_core.solvers.lp.gurobi", raising=False)
    with pytest.raises(dc.InputError, match=r"gurobipy.*solver.lp=highs"):
        dc.check_solver("fw", lp="gurobi")
