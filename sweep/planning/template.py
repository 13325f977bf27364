"""One composition of the config groups, on which the other keys' values are set."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, MissingMandatoryValue, OmegaConf, ValidationError, open_dict

from due_core import InputError
from sweep.config.keys import flatten
from sweep.config.schema import GROUPS, KEYS, RUN_GROUPS, SECTIONS, defaults_of, schema_of
from sweep.config.schema.declaration import Role
from sweep.planning.app import Composer
from sweep.planning.literal import literal
from sweep.planning.request import Axis, Request

_TOP = defaults_of(schema_of(""))


class Combination(NamedTuple):
    """A resolved config, and the option chosen in each config group."""

    config: dict[str, Any]
    choices: dict[str, str]


class Template:
    """The config of one choice of groups, with the first value of every other key.

    Most swept keys are `plain_axes`: OmegaConf checks each of their values once, and runs are then
    plain copies. For the `entangled` keys, the config is resolved anew for each combination.
    """

    def __init__(
        self, compose: Composer, groups: Sequence[str], request: Request, row: Mapping[str, Any]
    ) -> None:
        self.config = compose([*request.fixed, *groups])
        self._compose = compose
        self._check_top_level()
        choices = self.config.hydra.runtime.choices
        self._chosen = {group: choices.get(group) for group in RUN_GROUPS}
        for group in GROUPS:
            self._complete(group, choices.get(group))
        for axis in request.axes.values():
            if axis.key in (f"{group}.name" for group in GROUPS) and len(axis.values) == 1:
                self._rename(axis)

        self._swept: list[Axis] = []
        for axis in request.axes.values():
            if axis.is_group or not self.accepts(axis):
                continue
            axis.applied = True
            self._set(axis, row[axis.key])
            # Setting a swept dict or list drops what was set inside it, so that is set again.
            is_inside_swept = any(_is_inside(axis.key, other.key) for other in self._swept)
            if is_inside_swept or len(axis.values) > 1:
                self._swept.append(axis)
        self._fill_in_hydra(request)

        # Numbers are left out, as they interpolate nothing and there may be millions.
        non_numbers = {
            axis.key: [value for value in axis.values if type(value) not in (int, float)]
            for axis in self._swept
        }
        self._references = " ".join(re.findall(r"\$\{[^}]*", repr([self.raw(), non_numbers])))
        self.entangled = [
            key for key, values in non_numbers.items() if self._is_entangled(key, values)
        ]
        self.plain_axes = [axis for axis in self._swept if axis.key not in self.entangled]

    def _check_top_level(self) -> None:
        for key, default in _TOP.items():
            if key not in self.config and key in KEYS and KEYS[key].role is Role.HASHED_IF_SET:
                # A whole config that was saved from an earlier release lacks the later keys.
                with open_dict(self.config):
                    self.config[key] = default
            is_whole = key in self.config
            if is_whole and key in SECTIONS:
                is_whole = OmegaConf.is_dict(self.config[key])
            if not is_whole:
                raise InputError(f"{key} cannot be deleted or left out; every sweep needs it")

    def _fill_in_hydra(self, request: Request) -> None:
        """Give ``${hydra:...}`` the values that Hydra would have set for a job."""
        hydra = self.config.hydra
        hydra.runtime.cwd = literal(str(Path.cwd()))
        naming = hydra.job.config.override_dirname
        lines = [
            literal(item.line) if item.is_from_python else item.line
            for item in request.typed
            if not (item.is_hydras or item.key in naming.exclude_keys)
        ]
        hydra.job.override_dirname = naming.item_sep.join(sorted(lines)).replace("=", naming.kv_sep)

    def _is_entangled(self, key: str, non_numbers: list[Any]) -> bool:
        """Whether a swept key's value can change another key's, or be changed by one."""
        if any(isinstance(value, dict) or "${" in str(value) for value in non_numbers):
            return True
        if any(_is_inside(key, axis.key) or _is_inside(axis.key, key) for axis in self._swept):
            return True
        return key.endswith(".name") or key.count(".") > 1 or self._is_referenced(key)

    def accepts(self, axis: Axis) -> bool:
        """Whether a key applies to the options chosen here."""
        parent, _, name = axis.key.rpartition(".")
        node = OmegaConf.select(self.config, parent) if parent else self.config
        if OmegaConf.is_list(node):
            return name.isdigit() and int(name) < len(node)
        if not isinstance(node, DictConfig):
            return bool(axis.prefix) and node is None
        known = self.known(parent) or {}
        # Without .keys(), OmegaConf would deny a key whose value is still missing.
        if name in node.keys() or name in known:  # noqa: SIM118
            return True
        # With +, a key may be added anywhere but to an option whose keys are known.
        return bool(axis.prefix) and not (parent in GROUPS and known)

    def raw(self) -> dict[str, Any]:
        """The config of the first run, unresolved."""
        whole: Any = OmegaConf.to_container(self.config)
        return {key: value for key, value in whole.items() if key != "hydra"}

    def check_keys(self) -> None:
        """Refuse keys that nothing reads. One that is interpolated elsewhere is read."""
        raw = self.raw()
        added = [key for key in raw if key not in _TOP]
        for section in SECTIONS:
            known = self.known(section)
            added += [f"{section}.{key}" for key in raw[section] if known and key not in known]
        for key in added:
            if key.partition(".")[0] in RUN_GROUPS or not self._is_referenced(key):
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
            kind = type(value)
            if kind not in casts:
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
        node = self.config.get(key, "???")
        if OmegaConf.is_config(node):
            return OmegaConf.to_container(node, resolve=resolve, enum_to_str=True)
        if resolve:
            return node
        return self.raw()[key]

    def known(self, section: str) -> dict[str, Any]:
        """The keys that a section may have; none if it may have any."""
        name = self.config[section].get("name") if section in GROUPS else None
        schema = self._compose.supplies.schema(section, name)
        if self._compose.supplies.takes_any_key(section, name):
            return {}
        return defaults_of(schema)

    def _complete(self, group: str, option: str | None) -> None:
        """A plug-in's file, or one in the place of ours, need only say what differs."""
        node = self.config[group]
        supplies = self._compose.supplies
        name = node.get("name") or option
        schema = supplies.schema(group, name)
        if not schema:
            if "name" not in node:
                raise InputError(
                    f"{group}={option} has no name; start it with one of ours in defaults"
                )
            return
        if group == "cluster" or "name" not in node or supplies.offers(group, name):
            given = node if OmegaConf.get_type(node) is schema else OmegaConf.to_container(node)
            whole = OmegaConf.structured(schema(name=name))
            with open_dict(whole), open_dict(self.config):
                whole.merge_with(given)
                self.config[group] = whole

    def _rename(self, axis: Axis) -> None:
        """A plug-in that is chosen by the key ``name`` brings its own keys."""
        group = axis.key.partition(".")[0]
        if self._compose.supplies.offers(group, axis.values[0]):
            self._set(axis, axis.values[0])
            self._complete(group, None)

    def _combination(self, config: dict[str, Any]) -> Combination:
        labels = {
            group: self._compose.label(group, option, config[group]["name"])
            for group, option in self._chosen.items()
        }
        return Combination(config, labels)

    def _is_referenced(self, key: str) -> bool:
        """Whether an interpolation may read a key: one has some part of the key's name."""
        parts = "|".join(map(re.escape, key.split(".")))
        return bool(re.search(rf"\b({parts})\b", self._references))

    def _set(self, axis: Axis, value: Any) -> None:
        try:
            OmegaConf.update(self.config, axis.key, value, force_add=True)
        except ValidationError as error:
            reason = str(error).splitlines()[0]
            if "'float' could not be converted to Int" in reason and len(axis.values) > 1:
                reason += "; sample it with int(interval(...))"
            raise InputError(f"{axis.key}={value}: {reason}") from None

    def _resolve(self, key: str) -> Any:
        try:
            # A key that is really missing raises. The default is for the text "???".
            value = OmegaConf.select(self.config, key, default="???", throw_on_missing=True)
            if not OmegaConf.is_config(value):
                return value
            return OmegaConf.to_container(value, resolve=True, throw_on_missing=True)
        except MissingMandatoryValue as error:
            raise InputError(f"{error.full_key} must be given, as {error.full_key}=...") from None


def _is_inside(key: str, parent: str) -> bool:
    return key.startswith(f"{parent}.")


def unknown_key(key: str, templates: Iterable[Template]) -> InputError:
    """The error for a key that applies to none of the templates, with the one that was meant."""
    group = key.partition(".")[0]
    known = set(_TOP)
    options = set()
    for template in templates:
        for section in SECTIONS:
            names = template.known(section) or template.config[section]
            known |= {f"{section}.{name}" for name in names}
        if group in GROUPS:
            options.add(template.config[group].name)
    where = f" for {group}={','.join(sorted(options))}" if options else ""
    leaf = key.rpartition(".")[2]
    alike = sorted(name for name in known if name.rpartition(".")[2] == leaf)
    close = alike or difflib.get_close_matches(key, known, n=1, cutoff=0.75)
    hint = f"did you mean {' or '.join(close)}?" if close else "--cfg job lists the keys"
    return InputError(f"there is no key {key}{where}; {hint}")
