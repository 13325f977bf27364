"""What makes two runs the same run."""

from collections.abc import Mapping
from typing import Any

from due_core import level_factor
from sweep.config.inputs import hash_json

_DETERMINING = ("network", "demand", "solver", "ds", "horizon", "repeat")

# These label a run and are not hashed. The chosen changes are, whatever table they are from.
_LABELS = ("network", "demand", "solver", "network.changes_path")


def determining_keys(config: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the dotted keys that bear on a run's result."""
    keys = {key: value for key, value in config.items() if key.partition(".")[0] in _DETERMINING}
    if keys.get("network.capacity") == "dial":
        keys.pop("network.capacity_per_lane", None)
        if keys.get("network.changes", "none") == "none":
            keys.pop("network.capacity_unit", None)
    return keys


def run_id(keys: Mapping[str, Any], inputs: Mapping[str, str]) -> str:
    """Hash the keys and the inputs' contents.

    Unset keys are left out, so that a release can add keys without changing any id.
    """
    hashed = {key: value for key, value in keys.items() if value is not None and key not in _LABELS}
    return hash_json(hashed | {**inputs, "demand.level": level_factor(keys["demand.level"])})[:16]
