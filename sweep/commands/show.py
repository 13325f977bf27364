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
            lines = [
                f"{a.prefix}{a.key}={compose.option(a.key, a.values[0])}"
                for a in axes
                if a.is_group
            ]
            lines += [
                item.line
                for item in request.typed
                if not (item.is_sweep or item.prefix == "~")
                and (axis := request.axes.get(item.key))
                and not axis.is_group
                and template.accepts(axis)
            ]
            compose.hydra.show_info(given.info, compose.name, [*request.fixed, *lines])
            return
        template.expose_hydra()
        keys = [
            key
            for key in template.config
            if given.cfg in ("all", "hydra" if key == "hydra" else "job")
        ]
        whole: Any = {key: template.plain(str(key), resolve=given.resolve) for key in keys}
        if given.package not in (None, "_global_"):
            whole = OmegaConf.select(OmegaConf.create(whole), given.package, default=...)
            if whole is ...:
                raise InputError(f"--package: the config has no {given.package}")
        if given.package not in (None, "_global_") and OmegaConf.is_config(whole):
            print(f"# @package {given.package}")
        for axis in axes:
            if len(axis.values) > 1:
                print(f"# {axis.key} is swept over {listing(axis.values)}; this is the first run")
        print(
            OmegaConf.to_yaml(whole).rstrip()
            if isinstance(whole, dict) or OmegaConf.is_config(whole)
            else whole
        )


def show_help() -> None:
    """Answer --help. Hydra would take a second just to list the groups."""
    groups = "".join(
        f"{group.name}: {', '.join(sorted(option.stem for option in group.glob('*.yaml')))}\n"
        for group in sorted(CONF.iterdir())
        if group.is_dir()
    )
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
