"""Hydra's flags that show something and run nothing: --help, --cfg, --info and the like."""

import argparse
import os
import sys
from collections.abc import Sequence
from typing import Any
from unittest import mock

import hydra
from hydra.errors import HydraException
from omegaconf import OmegaConf

from due_core import InputError
from due_core.model.ids import listing
from sweep.config.schema import register_schemas
from sweep.planning.app import CONF, explain, initialized
from sweep.planning.expand import make_templates
from sweep.planning.request import read_request


def show_config(given: argparse.Namespace, overrides: Sequence[str]) -> None:
    """Answer --cfg or --info. A swept key is shown with its first value."""
    with initialized(given.config_dir, given.config_name) as compose:
        request = read_request(compose, overrides, multirun=True)
        axes = request.axes.values()
        template = next(iter(make_templates(compose, request).values()))
        if given.info:
            choices = []
            for axis in axes:
                if axis.is_group:
                    option = compose.option(axis.key, axis.values[0])
                    choices.append(f"{axis.prefix}{axis.key}={option}")
            # Hydra can show only one config, so swept and deleted keys are left out.
            values = []
            for item in request.typed:
                if item.is_sweep or item.prefix == "~":
                    continue
                typed_axis = request.axes.get(item.key)
                if typed_axis and not typed_axis.is_group and template.accepts(typed_axis):
                    values.append(item.line)
            compose.hydra.show_info(given.info, compose.name, [*request.fixed, *choices, *values])
            return
        template.expose_hydra()
        shown: Any = {}
        for key in template.config:
            part = "hydra" if key == "hydra" else "job"
            if given.cfg in ("all", part):
                shown[key] = template.plain(str(key), resolve=given.resolve)
        if given.package not in (None, "_global_"):
            missing = object()  # None is a value that a key may have
            shown = OmegaConf.select(OmegaConf.create(shown), given.package, default=missing)
            if shown is missing:
                raise InputError(f"--package: the config has no {given.package}")
            if OmegaConf.is_config(shown):
                print(f"# @package {given.package}")
        for axis in axes:
            if len(axis.values) > 1:
                print(f"# {axis.key} is swept over {listing(axis.values)}; this is the first run")
        if isinstance(shown, dict) or OmegaConf.is_config(shown):
            print(OmegaConf.to_yaml(shown).rstrip())
        else:
            print(shown)


def show_help() -> None:
    """Answer --help. Hydra would take a second just to list the groups."""
    groups = ""
    for group in sorted(CONF.iterdir()):
        if group.is_dir():
            options = sorted(option.stem for option in group.glob("*.yaml"))
            groups += f"{group.name}: {', '.join(options)}\n"
    template = OmegaConf.select(OmegaConf.load(CONF / "base.yaml"), "hydra.help.template")
    print(template.replace("$APP_CONFIG_GROUPS", groups), end="")


def ask_hydra(arguments: Sequence[str]) -> None:
    """Let Hydra answer --hydra-help and --shell-completion."""
    register_schemas()
    application: Any = hydra.main(str(CONF), "config", version_base="1.3")(lambda config: None)
    with (
        mock.patch.object(sys, "argv", ["due-sweep", *arguments]),
        mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"),  # raise errors, so that they exit 2
    ):
        try:
            application()
        except HydraException as error:
            raise InputError(explain(error)) from None
