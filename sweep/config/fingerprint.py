"""Hashes of what users supply from Python: code by its source, and data by its content.

Run ids depend on these hashes. So whatever is newly taken into account is added after the other
parts of an object, and only if the object has it.
"""

import contextlib
import copyreg
import dataclasses
import enum
import hashlib
import threading
import types
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, MappingView
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.config.outside import OutsideUse
from sweep.config.sources import (
    OUR_PACKAGES,
    code_within,
    imported_within,
    is_importable,
    is_in_library,
    is_users_module,
    source_files,
)

# These cannot be hashed, and hold nothing that could change a result.
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
# Fields of a network or a demand that change no result.
_REMARKS = ("notes", "street_map", "homes")


class Examined(NamedTuple):
    """An object's hash, and in words what the object uses that the hash does not cover."""

    digest: str
    doubts: tuple[str, ...]


def fingerprint(thing: Any) -> str:
    """Hash an object, with the code that it stands on. Other people's libraries count by name."""
    return examine(thing).digest


def examine(thing: Any, takes_a_path: bool = False) -> Examined:
    """Hash an object, and find what else it depends on.

    A plug-in that `takes_a_path` is expected to read files, which are hashed as its inputs.
    """
    walk = _Walk()
    digest = hashlib.sha256()
    for part in walk.parts(thing, top=True):
        digest.update(part if isinstance(part, bytes) else str(part).encode())
        digest.update(b"\0")
    doubts = dict.fromkeys([*walk.doubts, *walk.outside.doubts(takes_a_path)])
    return Examined(digest.hexdigest(), tuple(doubts))


class _Walk:
    """One pass through an object and all that it refers to."""

    def __init__(self) -> None:
        self.doubts: list[str] = []
        self.outside = OutsideUse()
        self._seen: list[Any] = []  # keeps the objects alive, so that their ids stay theirs
        self._positions: dict[int, int] = {}
        self._global_names: defaultdict[int, set[str]] = defaultdict(set)
        self._implied_names: set[str] = set()  # these follow from code that was hashed
        self._library_depth = 0  # above 0 inside a class of Python or of a library

    def parts(self, thing: Any, top: bool = False) -> Iterator[Any]:
        """The plain values that make up an object. An object that comes again adds none."""
        if thing is None or isinstance(thing, str | bytes | int | float | np.generic | Path):
            self.outside.see_value(thing)
            yield repr(thing.item() if isinstance(thing, np.generic) else thing)
        elif isinstance(thing, np.ndarray):
            yield thing.dtype.kind, thing.shape
            yield repr(thing.tolist()) if thing.dtype.kind in "OUT" else thing.tobytes()
            if thing.dtype.kind == "O":
                yield from self._behind_repr(thing.flat)
        elif isinstance(thing, set | frozenset):
            yield sorted(map(repr, thing))
            yield from sorted(self._behind_repr(thing))
        elif isinstance(thing, tuple) or id(thing) not in self._positions:
            self._positions.setdefault(id(thing), len(self._seen))
            self._seen.append(thing)
            is_library_class = isinstance(thing, type) and not is_users_module(thing.__module__)
            if is_library_class:
                self._library_depth += 1
            for inner in self._contents(thing, top):
                yield from self.parts(inner, top and inner is type(thing))
            if is_library_class:
                self._library_depth -= 1

    def _contents(self, thing: Any, top: bool) -> Iterable[Any]:
        """What determines an object that is no plain value."""
        if isinstance(thing, list | tuple):
            return [len(thing), *thing, *_beside_items(thing)]
        if isinstance(thing, Mapping):
            return [len(thing), *thing.items(), *_beside_items(thing)]
        if isinstance(thing, types.ModuleType) or is_importable(thing):
            return self._of_module(thing, top)
        if isinstance(thing, types.CodeType):
            return [thing.co_code, thing.co_consts, thing.co_names]
        if isinstance(thing, types.FunctionType):
            return self._of_function(thing)
        if isinstance(thing, type):
            members = [
                (name, value)
                for name, value in vars(thing).items()
                if callable(value) or not name.startswith(("__", "_abc"))
            ]
            return [thing.__name__, thing.__bases__, members]
        if isinstance(thing, property):
            return [thing.fget, *filter(None, [thing.fset])]
        if hasattr(thing, "__wrapped__"):  # a static method, or a cached or compiled function
            if is_users_module(type(thing).__module__):
                return [thing.__wrapped__, type(thing), _attributes(thing)]
            return [thing.__wrapped__]
        if dataclasses.is_dataclass(thing) and type(thing).__module__.startswith(OUR_PACKAGES):
            # Unset fields are left out, so that a release can add fields without changing any id.
            values = ((item.name, getattr(thing, item.name)) for item in dataclasses.fields(thing))
            return [
                (name, value)
                for name, value in values
                if value is not None and name not in _REMARKS
            ]
        return self._as_pickled(thing)

    def _of_module(self, thing: Any, top: bool) -> list[Any]:
        """A module, or something that is imported from one, counts by its source files."""
        is_module = isinstance(thing, types.ModuleType)
        module = thing.__name__ if is_module else thing.__module__
        files = source_files(module, {}, top=top)
        if is_module and not files and is_users_module(module):
            file = getattr(thing, "__file__", None)
            if file is None or module == "__main__":
                self.doubts.append(f"the module {module} as a whole")
            elif not is_in_library(Path(file)):  # it was loaded by its path
                files = {module: Path(file)}
        self.outside.see_files(files, module)
        return [module, thing.__name__, *_with_content(files)]

    def _of_function(self, function: types.FunctionType) -> Iterator[Any]:
        """A function of a script or a notebook counts by its code and the values that it uses."""
        code = function.__code__
        scope = function.__globals__
        names = [name for each in code_within(code) for name in each.co_names]
        used = [name for name in names if name in scope]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        is_users = is_users_module(scope.get("__name__"))
        self._implied_names.update(used)
        if not is_users:
            builtins = (cell for cell in cells if isinstance(cell, types.BuiltinFunctionType))
            self._implied_names.update(builtin.__name__ for builtin in builtins)
        yield from (code, function.__defaults__, function.__kwdefaults__, cells, len(used))
        for name in used:
            if is_users and self._is_alias(name, scope[name]):
                yield "the same as", self._positions[id(scope[name])]
            yield scope[name]
        if not is_users:
            return
        self.outside.see_names(names)
        imported = imported_within(function)
        self.outside.see_files(imported, None)
        yield from _with_content(imported)
        attributes = _attributes(function)
        if attributes:
            yield attributes

    def _is_alias(self, name: str, value: Any) -> bool:
        """Whether a global variable is a new name for an object that has been hashed already."""
        is_new_name = name not in self._global_names[id(value)]
        self._global_names[id(value)].add(name)
        if isinstance(value, tuple | types.ModuleType) or getattr(value, "__name__", None) == name:
            return False
        return is_new_name and id(value) in self._positions

    def _as_pickled(self, thing: Any) -> list[Any]:
        """Any other object counts by what pickling it would keep."""
        with contextlib.suppress(Exception):
            reduced = thing.__reduce_ex__(2)
            create, *state = reduced[:3]
            contents = [type(thing), getattr(create, "__name__", None), state]
            if self._library_depth:
                return contents
            if isinstance(reduced, str):  # it is pickled by its name
                if callable(thing) and reduced not in self._implied_names:
                    contents.append(reduced)
                return contents
            # The pickle protocol gives the items of a list and of a dict in these two places.
            items = [list(iterator or ()) for iterator in reduced[3:5]]
            if any(items):
                contents.append(items)
            return contents
        if self._library_depth or isinstance(thing, _LOCKS):
            return [type(thing)]
        if isinstance(thing, MappingView) and isinstance(thing, Iterable):
            return [type(thing), list(thing)]
        reduce = copyreg.dispatch_table.get(type(thing))  # as for a regular expression
        if reduce is not None:
            return [type(thing), reduce(thing)[1]]
        self.doubts.append(f"a value of the type {type(thing).__name__}")
        return [type(thing)]

    def _behind_repr(self, items: Iterable[Any]) -> Iterator[str]:
        """Hash those items that are of the user's own classes, whose repr may not say all."""
        items = list(items)
        kinds = {kind for kind in set(map(type, items)) if is_users_module(kind.__module__)}
        if not kinds:  # as for a large array of strings, which is then not gone through again
            return
        for item in items:
            if type(item) in kinds and not isinstance(item, enum.Enum | tuple):
                examined = examine(item)
                self.doubts += examined.doubts
                yield examined.digest


def _with_content(files: Mapping[str, Path]) -> list[tuple[str, bytes]]:
    return [(name, path.read_bytes()) for name, path in sorted(files.items())]


def _attributes(thing: Any) -> dict[str, Any]:
    """The attributes that were set on an object, without Python's own."""
    attributes = getattr(thing, "__dict__", {})
    return {name: value for name, value in attributes.items() if not name.startswith("__")}


def _beside_items(container: Any) -> list[Any]:
    """What a list, a tuple or a mapping has beside its items: a default, or the user's code."""
    contents: list[Any] = []
    if isinstance(container, defaultdict) and container.default_factory is not None:
        contents.append(container.default_factory)
    if not is_users_module(type(container).__module__):
        return contents
    attributes = _attributes(container)
    if attributes:
        contents.append(attributes)
    for kind in type(container).__mro__:
        if is_users_module(kind.__module__):
            contents += [item for item in vars(kind).items() if _is_users_member(kind, *item)]
    return contents


def _is_users_member(kind: type, name: str, value: Any) -> bool:
    """Whether the user wrote a member of a class, where Python may have, as in a named tuple."""
    if isinstance(value, types.FunctionType):
        return is_users_module(value.__globals__.get("__name__"))
    return not name.startswith("_") and name not in getattr(kind, "_fields", ())
