"""One composition of the config groups, on which the other keys' values are set."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, MissingMandatoryValue, OmegaConf, ValidationError, open_dict

from due_core import InputError
from sweep.config.keys import GROUPS, flatten
from sweep.config.schema import SECTIONS, defaults_of, schema_of
from sweep.planning.app import Composer
from sweep.planning.literal import literal
from sweep.planning.request import Axis, Request

_TOP = defaults_of(schema_of(""))


class Combination(NamedTuple):
    """A resolved config, and the option chosen in each config group."""

    config: dict[str, Any]
    choices: dict[str, str]


class Template:
    """OmegaConf checks each value once. Runs are then plain copies, unless they interpolate."""

    def __init__(
        self, compose: Composer, groups: Sequence[str], request: Request, row: Mapping[str, Any]
    ) -> None:
        self.config = config = compose([*request.fixed, *groups])
        self._compose, chosen = compose, config.hydra.runtime.choices
        for key in _TOP:
            if key not in config or (key in SECTIONS and not OmegaConf.is_dict(config[key])):
                raise InputError(f"{key} cannot be deleted or left out; every sweep needs it")
        self._chosen = {key: chosen.get(key) for key in GROUPS[:3]}
        for group in GROUPS:
            self._complete(group, chosen.get(group))
        self._swept: list[Axis] = []
        for axis in request.axes.values():
            if axis.key in (f"{group}.name" for group in GROUPS) and len(axis.values) == 1:
                self._rename(axis)
        for axis in request.axes.values():
            if not axis.is_group and self.accepts(axis):
                axis.applied = True
                self._set(axis, row[axis.key])
                within = any(axis.key.startswith(f"{other.key}.") for other in self._swept)
                self._swept += [axis] * (within or len(axis.values) > 1)
        config.hydra.runtime.cwd = literal(str(Path.cwd()))
        naming = config.hydra.job.config.override_dirname
        tasks = [
            literal(item.line) if item.is_from_python else item.line
            for item in request.typed
            if not (item.is_hydras or item.key in naming.exclude_keys)
        ]
        config.hydra.job.override_dirname = naming.item_sep.join(sorted(tasks)).replace(
            "=", naming.kv_sep
        )
        # A value that interpolates, or that is part of another, is set and resolved for each run.
        odd = {a.key: [v for v in a.values if type(v) not in (int, float)] for a in self._swept}
        self._references = " ".join(re.findall(r"\$\{[^}]*", repr([self.raw(), odd])))
        self.entangled = [
            axis.key
            for axis in self._swept
            if any(isinstance(v, dict) or "${" in str(v) for v in odd[axis.key])
            or any(
                f"{a}.".startswith(f"{b}.")
                for o in odd
                if o != axis.key
                for a, b in ((o, axis.key), (axis.key, o))
            )
            or axis.key.endswith(".name")
            or axis.key.count(".") > 1
            or self._is_referenced(axis.key)
        ]
        self.plain_axes = [axis for axis in self._swept if axis.key not in self.entangled]

    def accepts(self, axis: Axis) -> bool:
        """Whether a key applies to the options chosen here."""
        parent, _, name = axis.key.rpartition(".")
        node = OmegaConf.select(self.config, parent) if parent else self.config
        if OmegaConf.is_list(node):
            return name.isdigit() and int(name) < len(node)
        if not isinstance(node, DictConfig):
            return bool(axis.prefix) and node is None
        known = self.known(parent) or {}
        foreign = bool(axis.prefix) and not (parent in GROUPS and known)
        return name in node.keys() or name in known or foreign  # noqa: SIM118

    def raw(self) -> dict[str, Any]:
        """The config of the first run, unresolved."""
        whole: Any = OmegaConf.to_container(self.config)
        return {key: value for key, value in whole.items() if key != "hydra"}

    def check_keys(self) -> None:
        """Refuse keys that nothing reads. One that is interpolated elsewhere is read."""
        raw, top = self.raw(), _TOP
        added = [key for key in raw if key not in top]
        for section in SECTIONS:
            known = self.known(section)
            added += [f"{section}.{key}" for key in raw[section] if known and key not in known]
        for key in added:
            if key.partition(".")[0] in GROUPS[:3] or not self._is_referenced(key):
                leaves = flatten({key: raw[key]}) if key in raw else ()
                raise unknown_key(next(iter(leaves), key), [self])

    def combine(self, row: Mapping[str, Any], cache: Any) -> Combination:
        """Set some swept keys and resolve. `cache` keeps ``${now:...}`` the same throughout."""
        for axis in self._swept:
            if axis.key in row:
                self._set(axis, row[axis.key])
        self.expose_hydra()
        OmegaConf.get_cache(self.config).update(cache)
        resolved = {key: self._resolve(key) for key in _TOP}
        cache.update(OmegaConf.get_cache(self.config))
        return self._combination(resolved)

    def checked(self, axis: Axis, values: list[Any]) -> list[Any]:
        """Values as the schema converts them. Of numbers, only one of each type need be tried."""
        casts: dict[type, Any] = {}

        def convert(value: Any) -> Any:
            if (kind := type(value)) not in casts:
                self._set(axis, value)
                result = self._resolve(axis.key)
                if kind not in (int, float) or type(result) not in (int, float, str):
                    return result
                casts[kind] = type(result)
            return casts[kind](value)

        return list(map(convert, values))

    def expose_hydra(self) -> None:
        """Let ``${hydra:...}`` see this config. Hydra's own way copies it, and freezes it."""
        holder: Any = HydraConfig.instance()
        holder.cfg = self.config

    def plain(self, key: str, resolve: bool) -> Any:
        """A top-level key as plain data, with ``???`` for what is missing."""
        if OmegaConf.is_config(node := self.config.get(key, "???")):
            return OmegaConf.to_container(node, resolve=resolve, enum_to_str=True)
        return node if resolve else self.raw()[key]

    def known(self, section: str) -> dict[str, Any]:
        """The keys that a section may have; none if it may have any."""
        name = self.config[section].get("name") if section in GROUPS else None
        schema = self._compose.supplies.schema(section, name)
        return {} if self._compose.supplies.takes_any_key(section, name) else defaults_of(schema)

    def _complete(self, group: str, option: str | None) -> None:
        """A plug-in's file, or one in the place of ours, need only say what differs."""
        node, supplies = self.config[group], self._compose.supplies
        name = node.get("name") or option
        if schema := supplies.schema(group, name):
            if group == "cluster" or "name" not in node or supplies.offers(group, name):
                whole = OmegaConf.structured(schema(name=name))
                with open_dict(whole), open_dict(self.config):
                    whole.merge_with(
                        node if OmegaConf.get_type(node) is schema else OmegaConf.to_container(node)
                    )
                    self.config[group] = whole
        elif "name" not in node:
            raise InputError(f"{group}={option} has no name; start it with one of ours in defaults")

    def _rename(self, axis: Axis) -> None:
        """A plug-in that is chosen by the key ``name`` brings its own keys."""
        group = axis.key.partition(".")[0]
        if self._compose.supplies.offers(group, axis.values[0]):
            self._set(axis, axis.values[0])
            self._complete(group, None)

    def _combination(self, config: dict[str, Any]) -> Combination:
        chosen = self._chosen
        labels = {g: self._compose.label(g, chosen[g], config[g]["name"]) for g in chosen}
        return Combination(config, labels)

    def _is_referenced(self, key: str) -> bool:
        parts = "|".join(map(re.escape, key.split(".")))
        return bool(re.search(rf"\b({parts})\b", self._references))

    def _set(self, axis: Axis, value: Any) -> None:
        try:
            OmegaConf.update(self.config, axis.key, value, force_add=True)
        except ValidationError as error:
            reason = str(error).splitlines()[0]
            hint = "; sample it with int(interval(...))" * (
                "'float' could not be converted to Int" in reason
            )
            raise InputError(
                f"{axis.key}={value}: {reason}{hint * (len(axis.values) > 1)}"
            ) from None

    def _resolve(self, key: str) -> Any:
        try:
            # A key that is really missing raises. The default is for the text "???".
            value = OmegaConf.select(self.config, key, default="???", throw_on_missing=True)
            if not OmegaConf.is_config(value):
                return value
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except MissingMandatoryValue as error:
            raise InputError(f"{error.full_key} must be given, as {error.full_key}=...") from None


def unknown_key(key: str, templates: Iterable[Template]) -> InputError:
    """The error for a key that applies to none of the templates, with the one that was meant."""
    known, options, group = set(_TOP), set(), key.partition(".")[0]
    for template in templates:
        for section in SECTIONS:
            names = template.known(section) or template.config[section]
            known |= {f"{section}.{name}" for name in names}
        options |= {template.config[group].name} if group in GROUPS else set()
    where = f" for {group}={','.join(sorted(options))}" if options else ""
    leaf = key.rpartition(".")[2]
    alike = sorted(name for name in known if name.rpartition(".")[2] == leaf)
    close = alike or difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    hint = f"did you mean {' or '.join(close)}?" if close else "--cfg job lists the keys"
    return InputError(f"there is no key {key}{where}; {hint}")
