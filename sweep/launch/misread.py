"""Runs of release 0.1 whose files are read otherwise today."""

import json

import numpy as np

from due_core import InputError
from sweep.config.columns import Array
from sweep.config.problem import build_problem
from sweep.planning.plan import Plan
from sweep.storage.checksums import checksum
from sweep.storage.holdings import Stored


def is_misread(plan: Plan, row: Array, stored: Stored) -> bool:
    """Whether a store has other links or vehicles than its run's files give now."""
    try:
        network, _, demand, _ = build_problem(plan.spec(int(row)))
    except InputError:
        return True
    sums = json.loads(stored.attributes["checksums"])
    same = all(
        sums[name] == checksum(getattr(network, name)) for name in ("capacity", "free_flow_time")
    )
    return not (
        same and np.isclose(stored.attributes["vehicles"], demand.vehicles.sum(), rtol=1e-9)
    )
