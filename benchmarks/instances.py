"""Seeded problems that are hard on purpose. The tests use them too."""

from dataclasses import replace

import numpy as np

import due_core
from due_core.model.zones import Zones


def noisy_demand(network, level="L", *, seed=0, gaps=0.0):
    """Built-in demand with each minute of each destination scaled by a factor from (0, 2).

    The share `gaps` of those minutes gets no demand at all.
    """
    random = np.random.default_rng(seed)
    rates = due_core.builtin_demand(network, level).rates(network, 1.0, 30.0)[1:]
    rates *= random.uniform(0, 2, rates.shape) * (random.random(rates.shape) >= gaps)
    minute, node = np.nonzero(rates)
    vehicles = rates[minute, node]
    return due_core.Demand.from_arrays(network.node_ids[node], minute, minute + 1, vehicles)


def random_problem(seed, most_nodes=30):
    """A network, its demand, ds and horizon.

    Networks have cycles, parallel links, loops, zero-time links and cycles, ties, equal
    capacities in series, closed links, zones and unreachable nodes. Capacities are all equal,
    small integers, or spread from 1e-2 to 1e6.
    """
    random = np.random.default_rng(seed)
    n = int(random.integers(3, most_nodes + 1))
    extra = int(random.integers(n // 2, 3 * n))
    spine = np.arange(1, n - random.integers(0, 2))
    tail = np.r_[spine - random.integers(1, np.minimum(spine, 3) + 1), random.integers(0, n, extra)]
    head = np.r_[spine, random.integers(0, n, extra)]
    twins, returns = (np.flatnonzero(random.random(len(tail)) < share) for share in (0.1, 0.3))
    copy_of = np.r_[np.arange(len(tail)), twins, returns]
    tail, head = np.r_[tail, tail[twins], head[returns]], np.r_[head, head[twins], tail[returns]]
    size = len(tail)

    time = random.integers(0, 4, size) if random.random() < 0.7 else random.uniform(0, 5, size)
    time = (time * (random.random(size) >= random.choice([0, 0.2, 0.6])))[copy_of]
    capacity = [
        np.full(size, 2.0),
        random.integers(1, 5, size).astype(float),
        10 ** random.uniform(-2, 6, size),
        10.0 ** random.integers(-2, 7, size),
    ][random.integers(4)]
    capacity[1:] *= random.random(size - 1) >= 0.02
    zones = np.unique(head)[random.random(len(np.unique(head))) < 0.05]
    network = due_core.Network.from_arrays(tail, head, time, capacity, origin=0, no_through=zones)

    places = network.node_ids[network.reachable][1:]
    groups = int(random.integers(1, 2 * n))
    start = random.integers(0, 6, groups)
    end = start + random.integers(1, 5, groups)
    scale = 10 ** random.uniform(-1, 4) if capacity.max() > 10 else 1.0
    vehicles = scale * random.integers(1, 9, groups) * (end - start)
    demand = due_core.Demand.from_arrays(random.choice(places, groups), start, end, vehicles)
    return network, demand, float(random.choice([0.5, 1, 2])), 12.0


def random_incidents(network, links, count, until, seed, endless=0.1):
    """The network with timed changes on some of `links`, which start before minute `until`.

    They close, narrow and widen links, overlap, and fall on whole minutes or between them. The
    share `endless` of them has no end.
    """
    random, ids, changes = np.random.default_rng(seed), network.node_ids, []
    digits = random.choice([0, 6])
    for link in random.choice(links, count):
        start = round(random.uniform(0, until), digits) * (random.random() > 0.1)
        end = None if random.random() < endless else start + round(random.uniform(1, until), digits)
        change = {"capacity_factor": random.choice([0, 0, 0.01, 0.5, 0.5, 2])}
        if not network.capacity[link]:
            change = {"capacity": 2.0}
        ends = ids[network.tail[link]], ids[network.head[link]]
        changes.append(due_core.LinkChange(*ends, start=start, end=end, **change))
    return due_core.with_changes(network, changes)


def random_problem_with_incidents(seed):
    """As `random_problem`, with up to twelve incidents, most of them on links that are used."""
    network, demand, ds, horizon = random_problem(seed)
    used = np.flatnonzero(due_core.solve(network, demand, ds, horizon).y.any(axis=0))
    links = np.r_[used, used, used, np.arange(network.n_links)]
    network = random_incidents(network, links, 1 + seed % 12, 15, seed)
    return network, demand.with_stranding(), ds, horizon


def with_incidents(network, demand, count=100, seed=0, endless=0.0):
    """A problem with incidents on links that it uses, in its first 45 minutes."""
    used = np.flatnonzero(due_core.solve(network, demand).y.any(axis=0))
    return random_incidents(network, used, count, 45, seed, endless), demand.with_stranding()


def random_city(seed, hostile=False):
    """A network, demand from 2 to 10 origins, ds and horizon. Every third one has incidents.

    Networks are rings with random chords, loaded to queues of some minutes or tens of minutes.
    `hostile` ones are those of `random_problem`, whose queues may last for days.
    """
    random = np.random.default_rng([seed, 1])
    if hostile:
        network, _, ds, horizon = random_problem(seed)
        scale = 10 ** random.uniform(-1, 3) if network.capacity.max() > 10 else 1
    else:
        n = random.integers(6, 31)
        tail = np.r_[np.arange(n), random.integers(0, n, 2 * n)]
        head = np.r_[(np.arange(n) + 1) % n, random.integers(0, n, 2 * n)]
        time = random.uniform(0.5, 5, 3 * n) if seed % 2 else random.integers(0, 5, 3 * n)
        network = due_core.Network.from_arrays(tail, head, time, random.uniform(2, 20, 3 * n))
        ds, horizon, scale = float(random.choice([0.5, 1, 2])), 20, random.uniform(0.5, 3)
    if seed % 3 == 0:
        network = random_incidents(network, np.arange(network.n_links), 1 + seed % 7, 15, seed)
    groups = []
    for origin in random.permutation(network.n_nodes)[: random.integers(2, 11)]:
        places = np.setdiff1d(np.flatnonzero(network.reachable_from(origin)), origin)
        for place in random.choice(places, random.integers(1, 7)) if len(places) else [origin]:
            start, length = random.integers(0, horizon // 2), random.integers(1, horizon // 2)
            vehicles = scale * random.integers(1, 9) * length * (place != origin)
            groups.append((origin, place, start, start + length, vehicles))
    origins, places, *rest = map(list, zip(*groups, strict=True))
    ids = network.node_ids
    demand = due_core.Demand.from_arrays(ids[places], *rest, origin=ids[origins])
    return network, demand.with_stranding(), ds, horizon


def random_evacuation(seed, most_nodes=30):
    """A network of `random_problem` turned round, demand from many origins to one place, and ds.

    Origins have gaps in their demand. Two thirds of the networks have incidents, and half have
    exits, some with a rate or a number of spaces.
    """
    random = np.random.default_rng([seed, 2])
    network, demand, ds, _ = random_problem(seed, most_nodes)
    network = replace(network, tail=network.head, head=network.tail, origin=None)
    if seed % 3:
        network = random_incidents(network, np.arange(network.n_links), 1 + seed % 12, 15, seed)
    offset = random.uniform(0, 1, len(demand.start)) * (random.random() < 0.5)
    demand = replace(
        demand,
        origin=demand.destination,
        destination=np.zeros_like(demand.destination),
        start=demand.start + offset,
        end=demand.end + offset,
        shape=random.choice(["uniform", "uniform", "triangular", "rayleigh", "logistic"]),
    )
    # Arrival steps go on until the last queue has gone, which must not take days.
    narrowest = min(
        [network.capacity[network.capacity > 0].min()]
        + [rate for service in network.services.values() for rate in service.rates if rate > 0]
    )
    demand = demand.with_level(min(2000 * narrowest / demand.vehicles.sum(), 1.0))
    if seed % 2:
        exits = np.unique([0, *random.choice(network.node_ids, 3)])
        total = demand.vehicles.sum()
        spaces = np.ceil(total * random.uniform(0, 0.8, len(exits)))
        spaces[random.random(len(exits)) < 0.3] = np.inf
        capacity = np.ceil(total * random.uniform(0.01, 0.2, len(exits)))
        capacity[random.random(len(exits)) < 0.7] = np.inf
        is_zone = np.isin(exits, network.node_ids[~network.through])  # a zone may have no limits
        spaces[is_zone] = capacity[is_zone] = np.inf
        network = due_core.with_exits(network, exits.tolist(), spaces=spaces, capacity=capacity)
        demand = demand.to_exits(network)
    return network, demand.with_stranding(), ds


def random_small_evacuation(seed):
    """A ring with chords, and up to five origins whose vehicles go to node 0 within 20 minutes."""
    random = np.random.default_rng([seed, 3])
    n = random.integers(6, 16)
    tail = np.r_[np.arange(n), random.integers(0, n, 2 * n)]
    head = np.r_[(np.arange(n) + 1) % n, random.integers(0, n, 2 * n)]
    times = random.uniform(0.5, 5, 3 * n)
    network = due_core.Network.from_arrays(tail, head, times, random.uniform(2, 20, 3 * n))
    origins = random.choice(np.arange(1, n), 5)
    start = 2 * random.integers(0, 5, 5)
    minutes = 2 * random.integers(1, 6, 5)
    vehicles = minutes * random.uniform(5, 20, 5)
    demand = due_core.Demand.from_arrays([0] * 5, start, start + minutes, vehicles, origin=origins)
    return network, demand


def random_event_among_background(seed):
    """A `random_city` as the background of eight groups that go to one place, and ds."""
    network, background, ds, _ = random_city(seed)
    random = np.random.default_rng([seed, 5])
    origins = random.choice(network.node_ids[1:], 8)
    start = random.integers(0, 10, 8)
    minutes = random.integers(1, 10, 8)
    vehicles = minutes * random.uniform(1, 9, 8)
    demand = due_core.Demand.from_arrays([0] * 8, start, start + minutes, vehicles, origin=origins)
    if seed % 4 == 1:
        network = due_core.with_exits(network, [0, 3], spaces=[0.4 * vehicles.sum(), np.inf])
        demand = demand.to_exits(network)
    return network, demand.with_stranding().with_background(background), ds


def with_random_zones(demand, seed):
    """The demand with each group in one of a few zones, so that most origins are shared."""
    random = np.random.default_rng([seed, 5])
    names = [f"zone {number}" for number in range(random.integers(2, 7))]
    of_group = random.integers(0, len(names), len(demand.vehicles))
    return replace(demand, zones=Zones(names, [""] * len(names), of_group))
