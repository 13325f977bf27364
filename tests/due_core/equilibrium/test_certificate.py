"""The certificate must refuse what is wrong."""

import numpy as np
import pytest

import due_core as dc
from due_core.equilibrium.stepper import TimeStepper, begin_step
from due_core.equilibrium.subgraph import OriginSubgraph, subgraph_of
from due_core.equilibrium.workspace import NO_PERIODS


def first_step(graph, demand):
    subgraph = OriginSubgraph(
        graph, np.arange(graph.n_nodes), np.arange(graph.n_links), NO_PERIODS, None
    )
    stepper = TimeStepper.start(
        subgraph, 1.0, np.array([np.zeros(len(demand)), demand]), graph.n_links
    )
    begin_step(stepper, 1)
    return stepper.step(1)


def two_roads():
    """From node 0 to node 1, a quick narrow road and a slow wide one; 4 veh/min leave."""
    graph = subgraph_of(dc.Network.from_arrays([0, 0], [1, 1], [1, 2], [1, 9], origin=0)).graph
    return first_step(graph, [0, 4])


@pytest.mark.parametrize(
    ("inflow", "gap", "conservation_error"),
    [([2, 2], 0, 0), ([4, 0], 1, 0), ([0, 4], 1, 0), ([2, 1], 0, 0.25), ([5, -1], np.inf, np.inf)],
)
def test_values_worked_out_on_paper(inflow, gap, conservation_error):
    certificate = two_roads().evaluate(np.array(inflow, float)).certificate
    assert certificate[:2] == (gap, conservation_error)


def test_nan_never_passes():
    assert not two_roads().evaluate(np.array([np.nan, 4.0])).certificate.passes(1.0)


def test_circulating_flow_is_removed():
    graph = subgraph_of(dc.Network.from_arrays([0, 1, 2, 3], [1, 2, 3, 1], 0, 99, origin=0)).graph
    step = first_step(graph, [0, 0, 1, 0])
    assert step.evaluate(np.array([1.0, 6.0, 5.0, 5.0])).inflow.tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("name", ["w", "y", "pi", "q"])
@pytest.mark.parametrize("error", [0.01, np.nan])
def test_recheck_notices_one_altered_value(name, error):
    network = dc.five_node_network()
    solution = dc.solve(network, dc.builtin_demand(network))
    tensors = {key: getattr(solution, key) for key in ("w", "y", "pi", "q")}
    assert dc.recheck(network, 1, **tensors) < 1e-12
    tensors[name][12, 3] += error
    assert dc.recheck(network, 1, **tensors) > 1e-5


@pytest.mark.parametrize("cheat", ["demand", "capacity", "tolerance", "verdict"])
def test_a_foreign_solver_cannot_sway_the_verdict(cheat):
    class Lazy(dc.Solver):
        def solve(self, step):
            nothing = np.zeros(step.graph.n_links)
            if cheat == "demand":
                step.demand[:] = 0
            elif cheat == "capacity":
                step.graph.capacity[:] = 1e9
            elif cheat == "tolerance":
                self.tolerance = 10
            else:
                step.evaluate = lambda _: step.previous
            return dc.Answer(nothing)

    network = dc.five_node_network()
    with pytest.raises(dc.ConvergenceError, match="solver Lazy missed the certificate at step 1"):
        dc.solve(network, dc.builtin_demand(network), solver=Lazy())
    Lazy.tolerance = 0.1
    with pytest.raises(dc.InputError, match="the loosest that counts"):
        dc.check_solver(Lazy)
