"""One composition of the config groups, on which the other keys' values are set."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hydra._internal.config_loader_impl import get_overrides_dirname
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, MissingMandatoryValue, OmegaConf, ValidationError, open_dict

from due_core import InputError
from sweep.planning.request import Axis, Request
from sweep.planning.schema import GROUPS, defaults_of, flatten, schema_of

_SECTIONS = (*GROUPS, "run", "plan", "report")


class Combination(NamedTuple):
    """A resolved config, and the option chosen in each config group."""

    config: dict[str, Any]
    choices: dict[str, str]


class Template:
    """OmegaConf checks each value once. Runs are then plain copies, unless they interpolate."""

    def __init__(self, config: DictConfig, request: Request, row: Mapping[str, Any]) -> None:
        self.config, chosen = config, config.hydra.runtime.choices
        for key in defaults_of("") or ():
            if key not in config or (key in _SECTIONS and not OmegaConf.is_dict(config[key])):
                raise InputError(f"{key} cannot be deleted or left out; every sweep needs it")
        self._choices = {key: chosen.get(key) or config[key].get("name") for key in GROUPS[:3]}
        for group in GROUPS:
            self._complete(group, chosen.get(group))
        self._swept: list[Axis] = []
        for axis in request.axes.values():
            if not axis.is_group and self.accepts(axis):
                axis.applied = True
                self._set(axis, row[axis.key])
                within = any(axis.key.startswith(f"{other.key}.") for other in self._swept)
                self._swept += [axis] * (within or len(axis.values) > 1)
        naming = config.hydra.job.config.override_dirname
        tasks = [item for item in request.typed if not item.is_hydra_override()]
        config.hydra.job.override_dirname = get_overrides_dirname(tasks, **naming)
        texts = (
            value
            for axis in self._swept
            for value in axis.values
            if not isinstance(value, int | float)
        )
        self._references = " ".join(re.findall(r"\$\{[^}]*", repr([self.raw(), *texts])))
        self._is_plain = not any(
            "." in axis.key.partition(".")[2] or self._is_referenced(axis.key)
            for axis in self._swept
        ) and not any(isinstance(v, dict) or "${" in str(v) for a in self._swept for v in a.values)
        self._resolved: dict[str, Any] = {}
        self._checked: dict[tuple[str, str], Any] = {}

    def accepts(self, axis: Axis) -> bool:
        """Whether a key applies to the options chosen here."""
        parent, _, name = axis.key.rpartition(".")
        node = OmegaConf.select(self.config, parent) if parent else self.config
        if OmegaConf.is_list(node):
            return name.isdigit() and int(name) < len(node)
        if not isinstance(node, DictConfig):
            return bool(axis.prefix) and node is None
        known = self._known(parent) or {}
        foreign = bool(axis.prefix) and not (parent in GROUPS and known)
        return name in node.keys() or name in known or foreign  # noqa: SIM118

    def raw(self) -> dict[str, Any]:
        """The config of the first run, unresolved."""
        whole: Any = OmegaConf.to_container(self.config)
        return {key: value for key, value in whole.items() if key != "hydra"}

    def check_keys(self) -> None:
        """Refuse keys that nothing reads. One that is interpolated elsewhere is read."""
        raw, top = self.raw(), defaults_of("") or {}
        added = [key for key in raw if key not in top]
        for section in _SECTIONS:
            known = self._known(section)
            added += [f"{section}.{key}" for key in raw[section] if known and key not in known]
        for key in added:
            if key.partition(".")[0] in GROUPS[:3] or not self._is_referenced(key):
                leaves = flatten({key: raw[key]}) if key in raw else ()
                raise unknown_key(next(iter(leaves), key), [self])

    def combine(self, row: Mapping[str, Any], cache: Any) -> Combination:
        """Set a row's values. `cache` keeps ``${now:...}`` the same throughout a sweep."""
        if not (self._is_plain and self._resolved):
            for axis in self._swept:
                self._set(axis, row[axis.key])
            self.expose_hydra()
            self.config._metadata.resolver_cache = cache
            self._resolved = {key: self._resolve(key) for key in defaults_of("") or ()}
            return Combination(self._resolved, self._choices)
        config = dict(self._resolved)
        for axis in self._swept:
            value = row[axis.key]
            if (spelled := (axis.key, repr(value))) not in self._checked:
                self._set(axis, value)
                self._checked[spelled] = self._resolve(axis.key)
            section, _, name = axis.key.partition(".")
            checked = self._checked[spelled]
            config[section] = config[section] | {name: checked} if name else checked
        return Combination(config, self._choices)

    def expose_hydra(self) -> None:
        """Let ``${hydra:...}`` see this config. Hydra's own way copies it, and freezes it."""
        holder: Any = HydraConfig.instance()
        holder.cfg = self.config

    def plain(self, key: str, resolve: bool) -> Any:
        """A top-level key as plain data, with ``???`` for what is missing."""
        node = self.config._get_node(key)
        if not OmegaConf.is_config(node):
            return self.config.get(key, "???") if resolve else self.raw()[key]
        return OmegaConf.to_container(node, resolve=resolve, enum_to_str=True)

    def _known(self, section: str) -> dict[str, Any] | None:
        name = self.config[section].get("name") if section in GROUPS else None
        return defaults_of(section, name)

    def _complete(self, group: str, option: str | None) -> None:
        """A file that takes the place of one of ours need only say what differs."""
        node = self.config[group]
        name = node.get("name") or option
        if schema := schema_of(group, name):
            if group == "cluster" or "name" not in node:
                with open_dict(self.config):
                    self.config[group] = OmegaConf.merge(schema(name=name), node)
        elif "name" not in node:
            raise InputError(f"{group}={option} has no name; start it with one of ours in defaults")

    def _is_referenced(self, key: str) -> bool:
        parts = "|".join(map(re.escape, key.split(".")))
        return bool(re.search(rf"\b({parts})\b", self._references))

    def _set(self, axis: Axis, value: Any) -> None:
        try:
            OmegaConf.update(self.config, axis.key, value, force_add=True)
        except ValidationError as error:
            raise InputError(f"{axis.key}={value}: {str(error).splitlines()[0]}") from None

    def _resolve(self, key: str) -> Any:
        try:
            value = OmegaConf.select(self.config, key, throw_on_missing=True)
            if not OmegaConf.is_config(value):
                return value
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except MissingMandatoryValue as error:
            raise InputError(f"{error.full_key} must be given, as {error.full_key}=...") from None


def unknown_key(key: str, templates: Iterable[Template]) -> InputError:
    """The error for a key that applies to none of the templates, with the one that was meant."""
    known, options, group = set(defaults_of("") or ()), set(), key.partition(".")[0]
    for template in templates:
        for section in _SECTIONS:
            names = template._known(section) or template.config[section]
            known |= {f"{section}.{name}" for name in names}
        options |= {template.config.hydra.runtime.choices.get(group)} - {None}
    where = f" for {group}={','.join(sorted(options))}" if options else ""
    leaf = key.rpartition(".")[2]
    alike = sorted(name for name in known if name.rpartition(".")[2] == leaf)
    close = alike or difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    hint = f"did you mean {' or '.join(close)}?" if close else "--cfg job lists the keys"
    return InputError(f"there is no key {key}{where}; {hint}")
