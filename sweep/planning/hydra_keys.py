"""Hydra's own keys. Hydra only composes here, so most have nothing to act on and are refused."""

from collections.abc import Collection
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf

from due_core import InputError
from sweep.config.keys import flatten

FOLDER_KEYS = ("run.dir", "sweep.dir")

# These take effect, or only serve interpolations.
_USED = (
    *FOLDER_KEYS,
    "mode",
    "searchpath",
    "sweeper.params",
    "help",
    "hydra_help",
    "overrides",
    "runtime",
    "job.name",
    "job.config",
    "job.config_name",
    "job.override_dirname",
)

# Values that ask for what happens anyway.
_ALREADY_SO = {"job.chdir": False, "output_subdir": None}
_LOGGING = ("job_logging", "hydra_logging")
_QUIET = ("none", "disabled")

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
    defaults = _flat(hydra.compose("base", return_hydra_config=True))
    given = _flat(config)
    choices = config.hydra.runtime.choices
    silenced = [name for name in _LOGGING if choices.get(f"hydra/{name}") in _QUIET]
    changed = [key for key in defaults | given if defaults.get(key) != given.get(key)]
    for key in changed:
        if _is_under(key, (*_USED, *silenced)):
            continue
        if key in _ALREADY_SO and given.get(key) == _ALREADY_SO[key]:
            continue
        raise InputError(f"hydra.{key} cannot apply: {_reason(key)}")
    return {key: given[key] for key in FOLDER_KEYS if key in changed and key in given}


def _reason(key: str) -> str:
    for start, advice in _INSTEAD.items():
        if key.startswith(start):
            return advice
    return "Hydra only composes the config, and runs and logs nothing"


def _flat(config: DictConfig) -> dict[str, Any]:
    plain: Any = OmegaConf.to_container(config.hydra)
    return flatten(plain)


def _is_under(key: str, parents: Collection[str]) -> bool:
    return any(f"{key}.".startswith(f"{parent}.") for parent in parents)
