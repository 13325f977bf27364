"""What users bring themselves: solvers, readers, metrics, and networks or demand in memory.

Only a launch imports any of it. A folder records names and hashes, and is opened without them.
"""

import contextlib
import functools
import inspect
import pickle
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from due_core import plugins
from due_core.errors import InputError
from sweep.config.fingerprint import examine, fingerprint
from sweep.config.schema import schema_for, schema_of
from sweep.config.schema.declaration import MISSING
from sweep.config.sources import is_importable, is_in_library

KINDS = {"network": "reader", "solver": "solver", "metrics": "metric", "demand": "demand"}
IN_MEMORY = "memory"

_VARIADIC = (inspect.Parameter.VAR_KEYWORD, inspect.Parameter.VAR_POSITIONAL)


@dataclass(frozen=True)
class Supplied:
    """Something of the user's, as a worker can get it: from its `pickled` form, or else by name.

    `folder` is where the driver imported it from, unless it is installed. `doubts` say what it
    seems to use that its `digest` does not cover. `homes_digest` is that of a network's homes,
    which count only where an area is evacuated.
    """

    kind: str
    name: str
    digest: str
    folder: str | None = field(default=None, compare=False)
    pickled: bytes | None = field(default=None, compare=False, repr=False)
    doubts: tuple[str, ...] = field(default=(), compare=False)
    homes_digest: str = ""

    @property
    def label(self) -> str:
        """The last part of its name."""
        return self.name.rpartition(":")[2].rpartition(".")[2]

    def load(self) -> Any:
        """Get the thing itself. One that was pickled is new each time, so runs share no state."""
        with searching(self.folder):
            if self.pickled is None:
                return _imported(self)
            with plugins.blaming(f"the {self.kind} {self.name} cannot be loaded here"):
                return pickle.loads(self.pickled)


@functools.cache
def _imported(supplied: Supplied) -> Any:
    thing = plugins.load(supplied.kind, supplied.name)
    if fingerprint(thing) != supplied.digest:
        raise InputError(
            f"the {supplied.kind} {supplied.name} has another source here than it had at the launch"
        )
    return thing


@contextlib.contextmanager
def searching(folder: str | None) -> Iterator[None]:
    """Let a folder's modules be imported meanwhile, after all others."""
    if not folder or folder in sys.path:
        yield
        return
    sys.path.append(folder)
    try:
        yield
    finally:
        sys.path.remove(folder)


class Supplies:
    """All that one launch's user supplies, by the name that its config has for it."""

    def __init__(self) -> None:
        self._objects: dict[tuple[str, str], Any] = {}
        self._described: dict[tuple[str, str], Supplied] = {}
        self._schemas: dict[tuple[str, str], Any] = {}
        self.labels: dict[str, str] = {}

    def add(self, group: str, thing: Any, label: str | None = None) -> str:
        """Take in an object from Python, and return its name."""
        if _is_data(thing):
            name = f"{IN_MEMORY}-{fingerprint(thing)[:8]}"
            label = label or name
        else:
            is_instance = not hasattr(thing, "__qualname__")
            code = type(thing) if is_instance else thing
            name = f"{code.__module__}:{code.__qualname__}"
            label = label or code.__name__
            # Instances of one class, and lambdas, share a name, so their hashes tell them apart.
            if is_instance or self._objects.get((group, name), thing) is not thing:
                name = f"{name}-{fingerprint(thing)[:8]}"
        self._objects[group, name] = thing
        is_label_taken = label in self.labels.values() and self.labels.get(name) != label
        if is_label_taken:
            label = name.rpartition(":")[2]
        self.labels[name] = label
        return name

    def offers(self, group: str, name: Any) -> bool:
        """Whether a name is that of an object, of a ``module:attribute`` or of an entry point."""
        if group not in KINDS or not isinstance(name, str) or schema_of(group, name):
            return False
        if (group, name) in self._objects:
            return True
        return group != "demand" and bool(plugins.target_of(KINDS[group], name))

    def find(self, group: str, name: str) -> Supplied | None:
        """Import and hash what a name stands for; None if it is one of ours."""
        if group != "metrics" and schema_of(group, name):
            return None
        if (group, name) not in self._described:
            with searching(str(Path.cwd())):
                thing = self._thing(group, name)
                self._described[group, name] = _describe(KINDS[group], name, thing)
        return self._described[group, name]

    def schema(self, group: str, name: Any) -> Any:
        """The dataclass of a section's keys. A plug-in's are the parameters that it takes."""
        if not self.offers(group, name):
            return schema_of(group, name)
        if (group, name) not in self._schemas:
            with searching(str(Path.cwd())):
                thing = self._thing(group, name)
            defaults = _parameter_defaults(thing)
            if group == "demand":  # it can be stretched in time, as a table can
                defaults = {"duration": None} | defaults
            self._schemas[group, name] = schema_for(group, defaults)
        return self._schemas[group, name]

    def takes_any_key(self, group: str, name: Any) -> bool:
        """Whether a plug-in has ``**options``."""
        parameters = _parameters(self._objects.get((group, name)))
        return any(each.kind is each.VAR_KEYWORD for each in parameters.values())

    def _thing(self, group: str, name: str) -> Any:
        if (group, name) not in self._objects:
            if group == "demand":
                raise InputError(f"unknown kind of demand {name!r}")
            self._objects[group, name] = plugins.load(KINDS[group], name)
        return self._objects[group, name]


def arguments_for(function: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options to call a plug-in with. A default that no config can hold is null there."""
    parameters = _parameters(function)
    arguments = {}
    for key, value in options.items():
        if value is None and key in parameters and not _is_plain(parameters[key].default):
            continue
        if key == "path" and value:
            value = Path(value)
        arguments[key] = value
    return arguments


def _parameter_defaults(thing: Any) -> dict[str, Any]:
    """A plug-in's parameters as config keys, with their defaults."""
    defaults = {}
    for name, parameter in _parameters(thing).items():
        if name == "notes" or parameter.kind in _VARIADIC:
            continue
        if parameter.default is parameter.empty:
            defaults[name] = MISSING
        elif _is_plain(parameter.default):
            defaults[name] = parameter.default
        else:
            defaults[name] = None
    return defaults


def _parameters(thing: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(thing).parameters
    except (TypeError, ValueError):  # not callable, or compiled
        return {}


def _is_plain(value: Any) -> bool:
    return value is None or isinstance(value, str | int | float)


def _is_data(thing: Any) -> bool:
    return type(thing).__module__.startswith("due_core.model")


def _folder_of(thing: Any) -> str | None:
    """The folder from which a thing's package was imported, unless that package is installed."""
    package = sys.modules.get(getattr(thing, "__module__", "").partition(".")[0])
    places = [*getattr(package, "__path__", ()), getattr(package, "__file__", None)]
    if not places[0]:
        return None
    home = Path(places[0]).absolute()
    if is_in_library(home):
        return None
    return str(home.parent)


def _describe(kind: str, name: str, thing: Any) -> Supplied:
    if kind in ("reader", "metric") and not (callable(thing) or _is_data(thing)):
        raise InputError(f"the {kind} {name} must be a function, not {type(thing).__name__}")
    folder = _folder_of(thing)
    takes_a_path = any(key.endswith("path") for key in _parameters(thing))
    with plugins.blaming(f"the {kind} {name} cannot be hashed"):
        digest, doubts = examine(thing, takes_a_path)
    if is_importable(thing):
        return Supplied(kind, name, digest, folder, doubts=doubts)
    import cloudpickle

    homes = getattr(thing, "homes", None) if _is_data(thing) else None
    homes_digest = "" if homes is None else fingerprint(list(homes))
    with plugins.blaming(f"the {kind} {name} cannot be sent to workers"):
        return Supplied(kind, name, digest, folder, cloudpickle.dumps(thing), doubts, homes_digest)
