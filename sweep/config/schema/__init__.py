"""The declarations of all config keys.

A key is declared once, in the module of its group; `declaration` says how. Hydra's schemas, a run's
id, the checks before a launch and the tables of docs/config.md all follow from that.
"""

import copy
import functools
from collections.abc import Iterator, Mapping
from dataclasses import asdict, field, fields, make_dataclass, replace
from typing import Any, NamedTuple

from due_core.errors import InputError
from sweep.config.schema import cluster, demand, network, solver, top
from sweep.config.schema.declaration import MISSING, Key, Role, declarations

# Each group's options, the default first.
OPTIONS: dict[str, Mapping[str, Any]] = {
    "network": network.OPTIONS,
    "demand": demand.OPTIONS,
    "solver": solver.OPTIONS,
    "cluster": cluster.OPTIONS,
}
# The keys that an option has if the user supplies it, beside its own.
_PLUG_INS: dict[str, Any] = {
    "network": network.PLUG_IN,
    "demand": demand.PLUG_IN,
    "solver": solver.PLUG_IN,
}

GROUPS = tuple(OPTIONS)
RUN_GROUPS = tuple(_PLUG_INS)  # the groups that say what is solved
SECTIONS = (*GROUPS, *(section for section in top.SECTIONS if section))

# The traits of a key that may differ between the options that have it.
_MAY_DIFFER = ("meaning", "is_argument", "is_table", "files")


class Declared(NamedTuple):
    """A key's dotted name and its declaration, for one option of its group or for none."""

    name: str
    option: str | None
    key: Key


def schema_of(section: str, name: Any = None) -> Any:
    """The dataclass of a group's option, or of another section; None if it is not one of ours."""
    if section in OPTIONS:
        return OPTIONS[section].get(str(name))
    return top.SECTIONS.get(section)


def all_declarations() -> Iterator[Declared]:
    """Every key that a user can set, once for each option that has it."""
    for name, key in declarations(top.SECTIONS[""]).items():
        yield Declared(name, None, key)
    for section in SECTIONS:
        options: list[str | None] = [*OPTIONS.get(section, [None])]
        for option in options:
            for name, key in declarations(schema_of(section, option)).items():
                yield Declared(f"{section}.{name}", option, key)


def _by_name() -> dict[str, Key]:
    """Runs of all options share a column for each key, so the options must treat it alike."""
    keys: dict[str, Key] = {}
    for name, _, key in all_declarations():
        first = keys.setdefault(name, key)
        alike = replace(key, **{trait: getattr(first, trait) for trait in _MAY_DIFFER})
        # An option may prefer another of a key's choices, which is then hashed like any value.
        if key.role is not Role.HASHED_IF_SET or key.default in key.choices:
            alike = replace(alike, default=first.default)
        if alike != first:
            raise TypeError(f"the options that have the key {name} declare it differently")
    return keys | top.GIVEN_BY_THE_LAUNCH


# By dotted name. Where options have different defaults, this has the first option's.
KEYS = _by_name()

_TOP_LEVEL = [name for name in declarations(top.SECTIONS[""]) if name not in GROUPS]
# The top-level keys that runs may differ in.
TOP_RUN_KEYS = tuple(name for name in _TOP_LEVEL if KEYS[name].role is not Role.CONTROL)
# The top-level keys and the whole sections that say how the sweep is run.
CONTROLS = (
    *(name for name in _TOP_LEVEL if name not in TOP_RUN_KEYS),
    *(section for section in SECTIONS if section not in (*RUN_GROUPS, "scan")),
)


def register_schemas() -> None:
    """Make each schema available to the YAML files, as OPTION_GROUP_schema."""
    from hydra.core.config_store import ConfigStore

    store = ConfigStore.instance()
    store.store(name="config_schema", node=top.SECTIONS[""])
    store.store(name="scan_schema", node=top.SECTIONS["scan"])
    for group, options in OPTIONS.items():
        for option, schema in options.items():
            store.store(name=f"{option}_{group}_schema", node=schema)


def schema_for(group: str, options: Mapping[str, Any]) -> Any:
    """The dataclass of an option that the user supplies, given its own keys' defaults."""
    base = _PLUG_INS[group]
    declared = {item.name for item in fields(base)}
    added = []
    for name, default in options.items():
        if name in declared:
            continue
        is_needed_path = name.endswith("path") and default == MISSING
        annotation = str if is_needed_path else Any
        copied = field(default_factory=functools.partial(copy.deepcopy, default))
        added.append((name, annotation, copied))
    return make_dataclass(f"_Supplied{group.title()}", added, bases=(base,))


@functools.cache
def defaults_of(schema: Any) -> dict[str, Any]:
    """The keys of a schema with their defaults; none for None."""
    if schema is None:
        return {}
    return asdict(schema())


@functools.cache
def keys_of(section: str, option: str | None = None) -> dict[str, Key]:
    """The declared keys of a section or of a group's option. A plug-in's own are not among them."""
    return declarations(schema_of(section, option) or _PLUG_INS[section])


def declaration_in(name: str, keys: Mapping[str, Any]) -> Key | None:
    """A key's declaration for the option that a run's keys choose; None for a plug-in's own key."""
    group, _, short_name = name.partition(".")
    option = keys.get(f"{group}.name")
    if option is None:
        return KEYS.get(name)
    return keys_of(group, option).get(short_name)


def check_value(name: str, key: Key, value: Any) -> None:
    """Refuse a value that the key's declaration does not allow."""
    if key.choices and value not in key.choices and value != key.default:
        raise InputError(f"{name} must be {' or '.join(key.choices)}, not {value!r}")
    if key.check and value is not None:
        key.check(value, name)
