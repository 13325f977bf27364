"""Real networks, where they are at hand."""

import numpy as np
import pandas as pd
import pytest

import due_core as dc
from benchmarks.instances import noisy_demand
from tests.helpers import PUBLIC_DATA, needs_public_data

pytestmark = needs_public_data


@pytest.mark.parametrize(
    ("path", "options", "links"),
    [
        ("tntp/Anaheim_net.tntp", {}, 914),
        ("tntp/ChicagoSketch_net.tntp", {}, 2950),
        ("tntp/Goldcoast_network_2016_01.tntp", {"capacity_per_lane": True}, 11140),
        ("tntp/Philadelphia_net.tntp", {}, 40003),
        ("tntp/Terrassa-Asym_net.tntp", {}, 3264),
        ("tntp/Winnipeg_net.tntp", {}, 2836),
        ("tntp/berlin-center_net.tntp", {}, 28376),
        ("tntp/munich_net.tntp", {"origin": 75674}, 1872),
        ("gmns/Arlington_Signals", {"origin": 2}, 10),
        ("gmns/Freeway_Interchange", {"origin": 12, "default_capacity": 1800}, 12),
        ("gmns/Lima", {"length_unit": "ft"}, 6095),
        ("gmns/Two_Corridor", {}, 4),
    ],
)
def test_network_solves_without_frank_wolfe(path, options, links):
    network = dc.read_network(PUBLIC_DATA / path, **({"origin": 1} | options))
    assert network.n_links == links
    places = network.node_ids if network.zones is None else None
    network = dc.with_dial_capacities(network, places)
    demand = (
        noisy_demand(network) if places is None else dc.builtin_demand(network, destinations=places)
    )
    assert "fw" not in dc.solve(network, demand, ds=5).steps["method"]


def test_sioux_falls_is_the_same_in_every_format(tmp_path):
    tntp, gmns = PUBLIC_DATA / "tntp/SiouxFalls_net.tntp", PUBLIC_DATA / "gmns/Sioux_Falls"
    table = pd.read_csv(tntp, sep="\t", skiprows=8)
    table.to_csv(tmp_path / "links.csv", index=False)
    trips = tntp.with_name("SiouxFalls_trips.tntp")
    times = []
    for path, demand in ((tntp, trips), (gmns, gmns), (tmp_path / "links.csv", trips)):
        network = dc.read_network(path, origin=10)
        times.append(dc.solve(network, dc.read_trips(demand, network)).pi)
    assert (times[0][20] > times[0][0] + 1).any()
    np.testing.assert_allclose(times[1:], [times[0]] * 2, atol=1e-9)
