"""Hydra, set up with our configs and the user's."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from sweep.errors import SweepError
from sweep.planning.schema import register_schemas

_PACKAGE = Path(__file__).parents[1]
# A checkout keeps the configs beside the package, a wheel inside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

# Keys whose values are ids, names or paths, to be taken as typed.
_TEXT_KEY = re.compile(r"(^|[._])(origin|path|out|changes|destinations|queue|account|walltime)$")
_GRAMMAR = re.compile(r"['\"]|null$|(range|choice|sort|shuffle|glob|str|int)\(.*\)$")


def as_typed(override: str) -> str:
    """Quote text that Hydra's grammar would reject or turn into a number: ``仙台駅``, ``1.10``."""
    key, equals, value = override.partition("=")
    if not (equals and value and _TEXT_KEY.search(key)) or _GRAMMAR.match(value):
        return override
    if "${" in value or ("[" in value and re.search("['\"]", value)):
        return override

    def quote(item: re.Match[str]) -> str:
        text = item.group().strip()
        # In Hydra's grammar, backslashes are special only just before a quote.
        escaped = re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text)
        return text if text in ("", "null") else f"'{escaped}'"

    return f"{key}=" + re.sub(r"[^,\[\]]+" if value[0] == "[" else "[^,]+", quote, value)


@contextlib.contextmanager
def initialized(config_dirs: Sequence[str]) -> Iterator[ConfigLoader]:
    """Let `hydra.compose` see our configs, and the user's where Hydra's --config-dir puts them."""
    register_schemas()
    with hydra.initialize_config_dir(str(CONF), job_name="due-sweep", version_base="1.3"):
        loader: Any = GlobalHydra.instance().config_loader()
        search_path, before = loader.get_search_path(), SearchPathQuery(provider="schema")
        for folder in map(Path, config_dirs):
            if not folder.is_dir():
                raise SweepError(f"the config folder {folder} does not exist")
            search_path.prepend("command-line", f"file://{folder.resolve()}", before)
        loader.repository.initialize_sources(search_path)
        yield loader


def show(arguments: Sequence[str]) -> None:
    """Let Hydra answer one of its own flags: --help, --cfg, --info and the like."""
    if list(arguments) in (["--help"], ["-h"]):  # Hydra takes a second just to list the groups
        groups = "".join(
            f"{group.name}: {', '.join(sorted(option.stem for option in group.glob('*.yaml')))}\n"
            for group in sorted(CONF.iterdir())
            if group.is_dir()
        )
        template = OmegaConf.select(OmegaConf.load(CONF / "config.yaml"), "hydra.help.template")
        print(template.replace("$APP_CONFIG_GROUPS", groups), end="")
        return
    register_schemas()
    application: Any = hydra.main(str(CONF), "config", version_base="1.3")(lambda config: None)
    with (
        mock.patch.object(sys, "argv", ["due-sweep", *arguments]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # raise errors, so that they exit 2
    ):
        application()
