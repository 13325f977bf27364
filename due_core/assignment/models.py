"""All models, and which of them solves a problem."""

from __future__ import annotations

from typing import TYPE_CHECKING

from due_core.assignment.base import Model
from due_core.assignment.one_destination import OneDestination
from due_core.assignment.one_origin import OneOrigin
from due_core.assignment.several_origins import SeveralOrigins
from due_core.assignment.with_background import OneDestinationWithBackground
from due_core.errors import InputError

if TYPE_CHECKING:
    from due_core.model.demand import Demand
    from due_core.model.network import Network

MODELS: dict[str, Model] = {
    model.name: model
    for model in (OneOrigin(), SeveralOrigins(), OneDestination(), OneDestinationWithBackground())
}

STEPS_BY = ("departure", "arrival")


def model_named(name: str) -> Model:
    """The model that a solution or a store names."""
    if name not in MODELS:
        raise InputError(f"this release does not know the model {name!r}; upgrade due-sweep")
    return MODELS[name]


def choose_model(network: Network, demand: Demand, steps_by: str = "departure") -> Model:
    """The model that solves a demand."""
    if steps_by not in STEPS_BY:
        raise InputError(f"steps_by must be departure or arrival, not {steps_by!r}")
    if steps_by == "arrival" and demand.background:
        return MODELS[OneDestinationWithBackground.name]
    if steps_by == "arrival":
        return MODELS[OneDestination.name]
    names_origins = demand.origin is not None or demand.background
    if names_origins and len(demand.origins(network)) > 1:
        return MODELS[SeveralOrigins.name]
    return MODELS[OneOrigin.name]
