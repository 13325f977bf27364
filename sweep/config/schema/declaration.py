"""What the declaration of a config key says.

A key is a field of a dataclass. The annotation gives its type, and one of `key`, `argument`,
`table` and `control` gives the rest::

    jam_density: float = key(150.0, "Vehicles per km and lane", scales=True, check=positive)
"""

import copy
import enum
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

MISSING: Any = "???"  # marks a key that must be given, as in OmegaConf, which workers do not import


class Role(enum.Enum):
    """A key's part in a run's id. A value of null is never hashed."""

    # Hashed unless it has its default, so adding such a key changes the id of no stored run.
    # Its default must never change afterwards.
    HASHED_IF_SET = enum.auto()
    # Hashed even at its default. This is for keys that every run of their option has always had.
    HASHED_ALWAYS = enum.auto()
    # Names a run, and is not hashed.
    LABEL = enum.auto()
    # Says how the sweep is run. It has one value for all runs, and is not hashed.
    CONTROL = enum.auto()


class Holds(enum.Enum):
    """What a key's value is. All but a plain value are taken as typed, so 010 does not become 8."""

    VALUE = enum.auto()
    # Ids or names.
    TEXT = enum.auto()
    # A path, or a name in a batch system. Text from Python may call a resolver, as in ${now:%F}.
    PATH = enum.auto()
    # The path of a file that runs read. It is made absolute, and the file's content is hashed.
    INPUT_FILE = enum.auto()


class DefaultFrom(NamedTuple):
    """A default that depends on other keys. `choose` gets their values, with None for any unset."""

    keys: tuple[str, ...]
    choose: Callable[..., Any]


@dataclass(frozen=True)
class Key:
    """All that is known of a config key, but for its type.

    Attributes
    ----------
    default
        `MISSING` if the key must be given.
    default_from
        Gives a run its value where the user gives none. `default` is then only the value that is
        not hashed, and that runs had before the key came.
    meaning
        Its entry in docs/config.md, in Markdown. A key without one is not listed there.
    role, holds
        See `Role` and `Holds`.
    is_argument
        Whether it is passed by its name to the reader, generator or solver of its group.
    is_table
        Whether an input file is a table, whose rows count against the limit. OMX files never do.
    files
        Lists the files that are read and hashed for an input's path, if those are others or more.
    unit
        The unit that plots show beside its values.
    choices
        The only values that it may have, beside its default.
    check
        Is called with a value that is not null and the key's name, and raises `InputError`.
    hashed_as
        Turns values that mean the same, such as the levels ``L`` and 1, into one for the id.
    scales
        Whether it only scales or shifts what has been read. Before a launch, its smallest and its
        largest value are then checked for all.
    needs
        Another key, without which this one has no effect. Runs that leave the other at its default
        are then one run whatever this one is, and a sweep with no other runs gets a warning.
    idle_if
        Values of other keys that, all together, leave this one without effect. No warning is given.
        A tuple stands for any of its values.
    needs_several_origins
        Whether it has no effect on a run from one origin. A sweep of only those gets a warning.
    """

    default: Any
    meaning: str = ""
    role: Role = Role.HASHED_IF_SET
    holds: Holds = Holds.VALUE
    is_argument: bool = False
    is_table: bool = False
    files: Callable[[Path, Mapping[str, Any]], list[Path]] | None = None
    unit: str | None = None
    choices: tuple[str, ...] = ()
    check: Callable[[Any, str], Any] | None = None
    hashed_as: Callable[[Any], Any] | None = None
    scales: bool = False
    needs: str | None = None
    idle_if: Mapping[str, Any] | None = None
    needs_several_origins: bool = False
    default_from: DefaultFrom | None = None


def key(default: Any, meaning: str = "", **traits: Any) -> Any:
    """Declare a key of a run. Code reads it as ``spec["network.jam_density"]``."""
    metadata = {"key": Key(default, meaning, **traits)}
    if "default_from" in traits:  # null in the config, until the run's other keys are known
        return field(default=None, metadata=metadata)
    if isinstance(default, list):
        return field(default_factory=lambda: copy.deepcopy(default), metadata=metadata)
    return field(default=default, metadata=metadata)


def argument(default: Any, meaning: str = "", **traits: Any) -> Any:
    """Declare a key of a run that its reader, generator or solver takes as a keyword."""
    return key(default, meaning, is_argument=True, **traits)


def table(default: Any, meaning: str = "", **traits: Any) -> Any:
    """Declare a key of a run that is the path of a table."""
    return key(default, meaning, holds=Holds.INPUT_FILE, is_table=True, **traits)


def control(default: Any, meaning: str = "", **traits: Any) -> Any:
    """Declare a key on how the sweep is run."""
    return key(default, meaning, role=Role.CONTROL, **traits)


def declarations(schema: Any) -> dict[str, Key]:
    """The keys that a dataclass declares, by their names within their section."""
    return {item.name: item.metadata["key"] for item in fields(schema) if "key" in item.metadata}
