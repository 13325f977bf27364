"""Which model a stored run is of. Releases 0.1 and 0.2 did not say."""

from collections.abc import Mapping
from typing import Any

from due_core.assignment.base import Model
from due_core.assignment.models import model_named


def model_of(attributes: Mapping[str, Any]) -> Model:
    """The model of the run that has these attributes."""
    if "model" in attributes:
        return model_named(attributes["model"])
    return model_named("several_origins" if "origins" in attributes else "one_origin")
