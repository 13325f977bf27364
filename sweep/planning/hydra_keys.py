"""Hydra's own keys. Hydra only composes here, so most have nothing to act on and are refused."""

from collections.abc import Collection
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf

from due_core import InputError
from sweep.config.keys import flatten

FOLDER_KEYS = ("run.dir", "sweep.dir")

# These take effect, or only serve interpolations.
_USED: tuple[str, ...] = (
    *FOLDER_KEYS,
    "mode",
    "searchpath",
    "sweeper.params",
    "help",
    "hydra_help",
    "overrides",
)
_USED += ("runtime", "job.name", "job.config", "job.config_name", "job.override_dirname")

# Values that ask for what happens anyway.
_ALREADY_SO = {"job.chdir": False, "output_subdir": None}
_LOGGING, _QUIET = ("job_logging", "hydra_logging"), ("none", "disabled")

_CLUSTER = "runs always go to Dask; choose where with the key cluster"
_ENVIRONMENT = "set variables in the shell, or for batch jobs in cluster.prologue"
_INSTEAD = {
    "launcher": _CLUSTER,
    "sweeper": _CLUSTER,
    "job.env_": _ENVIRONMENT,
    "job.chdir": "paths are relative to where the command is given, and results go to out",
    "sweep.subdir": "runs are stored under their ids in out",
    "output_subdir": "each run's config is stored with it in out",
    "callbacks": "callbacks are not called; launch the sweep from a script instead",
}


def check_hydra_keys(config: DictConfig) -> dict[str, str]:
    """Refuse what cannot apply. Return those of `FOLDER_KEYS` that were set, with their values."""
    ours, theirs = _flat(hydra.compose("base", return_hydra_config=True)), _flat(config)
    quiet = [
        name for name in _LOGGING if config.hydra.runtime.choices.get(f"hydra/{name}") in _QUIET
    ]
    changed = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
    for key in changed:
        if _is_under(key, (*_USED, *quiet)) or _ALREADY_SO.get(key, ...) == theirs.get(key):
            continue
        advice = (text for start, text in _INSTEAD.items() if key.startswith(start))
        reason = next(advice, "Hydra only composes the config, and runs and logs nothing")
        raise InputError(f"hydra.{key} cannot apply: {reason}")
    return {key: theirs[key] for key in FOLDER_KEYS if key in changed and key in theirs}


def _flat(config: DictConfig) -> dict[str, Any]:
    plain: Any = OmegaConf.to_container(config.hydra)
    return flatten(plain)


def _is_under(key: str, parents: Collection[str]) -> bool:
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)
