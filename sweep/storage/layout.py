"""The arrays that stores of every model have. A model describes its own."""

from due_core.assignment.base import ArraySpec, Model
from due_core.assignment.models import MODELS

_SHARED_BY_MODELS = {
    "node": ArraySpec(("node",), "1", "node id"),
    "node_x": ArraySpec(("node",), "as given", "x coordinate"),
    "node_y": ArraySpec(("node",), "as given", "y coordinate"),
    "through": ArraySpec(("node",), "1", "traffic may pass through"),
    "from_node": ArraySpec(("link",), "1", "upstream node"),
    "to_node": ArraySpec(("link",), "1", "downstream node"),
    "capacity": ArraySpec(("link",), "veh/min", "bottleneck capacity"),
    "free_flow_time": ArraySpec(("link",), "min", "free-flow time"),
    "spaces": ArraySpec(("link",), "veh", "spaces of a shelter, on its link to outside"),
    "link_name": ArraySpec(("link",), "1", "name"),
    "length": ArraySpec(("link",), "km", "length"),
    "lanes": ArraySpec(("link",), "1", "lanes"),
    "user_node": ArraySpec(("node",), "1", "position of the user's node that it stands for"),
    "user_link": ArraySpec(("link",), "1", "position of the user's link that it stands for"),
    "bend_ends": ArraySpec(("link",), "1", "where the link's bends end"),
    "bend_x": ArraySpec(("bend",), "as given", "x coordinate"),
    "bend_y": ArraySpec(("bend",), "as given", "y coordinate"),
    "incident_link": ArraySpec(("incident",), "1", "position of the link"),
    "incident_start": ArraySpec(("incident",), "min", "clock time at which it starts"),
    "incident_end": ArraySpec(("incident",), "min", "clock time at which it ends"),
    "incident_capacity": ArraySpec(("incident",), "veh/min", "capacity meanwhile"),
    "hazard_outline": ArraySpec(("hazard",), "as given", "polygon, as well-known text"),
    "hazard_start": ArraySpec(("hazard",), "min", "clock time at which it starts"),
    "hazard_end": ArraySpec(("hazard",), "min", "clock time at which it ends"),
    "hazard_capacity_factor": ArraySpec(("hazard",), "1", "share of the capacity that is left"),
    "zone": ArraySpec(("zone",), "1", "zone"),
    "zone_outline": ArraySpec(("zone",), "as given", "outline, as well-known text"),
    "home_zone": ArraySpec(("home",), "1", "position of the zone"),
    "home_node": ArraySpec(("home",), "1", "position of the node"),
    "home_vehicles": ArraySpec(("home",), "veh", "vehicles of the zone that start at the node"),
    "share_home": ArraySpec(("share",), "1", "position of a home that shares its node"),
    "share_departure": ArraySpec(("share",), "1", "position of the departure step"),
    "share_vehicles": ArraySpec(("share",), "veh", "the home's departures in the step"),
    "step_method": ArraySpec(("time",), "1", "method that settled the step"),
    "step_iterations": ArraySpec(("time",), "1", "iterations or pivots"),
    "step_cpu_time": ArraySpec(("time",), "s", "CPU time"),
    "step_gap": ArraySpec(("time",), "1", "relative gap"),
    "step_conservation_error": ArraySpec(("time",), "1", "relative conservation error"),
    "step_residual_w": ArraySpec(("time",), "veh", "queue residual E_w"),
    "step_residual_y": ArraySpec(("time",), "veh", "route choice residual E_y"),
    "step_residual_pi": ArraySpec(("time",), "veh", "conservation residual E_pi"),
    "trace_step": ArraySpec(("trace",), "1", "step"),
    "trace_iteration": ArraySpec(("trace",), "1", "Frank-Wolfe iteration"),
    "trace_cpu_time": ArraySpec(("trace",), "s", "CPU time since the step began"),
    "trace_z": ArraySpec(("trace",), "veh", "objective z"),
    "trace_error": ArraySpec(("trace",), "1", "mean relative error of travel times"),
    "sweep_number": ArraySpec(("sweep",), "1", "sweep over the origins"),
    "sweep_cpu_time": ArraySpec(("sweep",), "s", "CPU time so far"),
    "sweep_gap": ArraySpec(("sweep",), "1", "relative gap"),
    "sweep_timing_error": ArraySpec(("sweep",), "1", "timing error"),
}

_AXES = tuple(dict.fromkeys(name for model in MODELS.values() for name in model.axes))

# Runs that agree in these arrays can be stacked.
SHAPING = (*_AXES, "node", "from_node", "to_node")
COORDINATES = (*SHAPING, "node_x", "node_y", "zone")


def open_ended(model: Model) -> tuple[str, ...]:
    """The axes whose length no key fixes. Runs that differ only in these can be kept together."""
    if model.steps_by == "arrival":
        return tuple(name for name in ("time", "departure") if name in model.axes)
    return ()


def spec_of(model: Model, name: str) -> ArraySpec:
    """The dimensions, the units and the meaning of an array in a store of a model."""
    return model.tensors.get(name) or model.axes.get(name) or _SHARED_BY_MODELS[name]
