"""Hashes of what users supply from Python: code by its source, and data by its content."""

import ast
import contextlib
import dataclasses
import hashlib
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_OURS = ("due_core", "sweep")
_LIBRARY_FOLDERS = {sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")}
_CODE_ENDINGS = (".py", ".so", ".pyd")


def fingerprint(thing: Any) -> str:
    """Hash an object, with the code that it stands on. Other people's libraries count by name."""
    digest = hashlib.sha256()
    for part in _parts(thing, [], top=True):
        digest.update(part if isinstance(part, bytes) else str(part).encode())
        digest.update(b"\0")
    return digest.hexdigest()


def is_importable(thing: Any) -> bool:
    """Whether another process can import a function or a class by its name."""
    module = sys.modules.get(getattr(thing, "__module__", None) or "__main__")
    if module is None or module.__name__ == "__main__" or not getattr(module, "__file__", None):
        return False
    found: Any = module
    for part in getattr(thing, "__qualname__", "<instance>").split("."):
        found = getattr(found, part, None)
    return found is thing


def source_files(module: str, found: dict[str, Path], *, top: bool) -> dict[str, Path]:
    """Add the files of a module's package, and of the user's own modules that those import.

    An installed package counts only if it is the plug-in's own, at the `top`.
    """
    name = module.partition(".")[0]
    spec = None
    with contextlib.suppress(ImportError, ValueError):
        spec = None if name in (*_OURS, "__main__") else importlib.util.find_spec(name)
    if spec is None:
        return found
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    files = {name: Path(spec.origin)} if spec.has_location and spec.origin and not folders else {}
    if not top and any(map(is_in_library, [*folders, *files.values()])):
        return found
    for folder in folders:
        paths = (path for path in folder.rglob("*") if path.suffix in _CODE_ENDINGS)
        files |= {path.relative_to(folder.parent).as_posix(): path for path in paths}
    new = {key: path for key, path in files.items() if key not in found}
    found |= new
    for imported in sorted({each for path in new.values() for each in _imports(path)} - {name}):
        source_files(imported, found, top=False)
    return found


def is_in_library(path: Path) -> bool:
    """Whether a file came with Python or was installed, and is not being worked on."""
    return "site-packages" in path.parts or any(map(path.is_relative_to, _LIBRARY_FOLDERS))


def _imports(path: Path) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())) if path.suffix == ".py" else ():
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def _parts(thing: Any, seen: list[Any], top: bool = False) -> Iterator[Any]:
    if thing is None or isinstance(thing, str | bytes | int | float | np.generic | Path):
        yield repr(thing.item() if isinstance(thing, np.generic) else thing)
    elif isinstance(thing, np.ndarray):
        yield thing.dtype.kind, thing.shape
        yield repr(thing.tolist()) if thing.dtype.kind in "OUT" else thing.tobytes()
    elif isinstance(thing, set | frozenset):
        yield sorted(map(repr, thing))
    elif isinstance(thing, tuple) or not any(thing is other for other in seen):
        seen.append(thing)
        for inner in _contents(thing, top):
            yield from _parts(inner, seen, top and inner is type(thing))


def _contents(thing: Any, top: bool) -> list[Any]:
    """What determines an object that is no plain value."""
    if isinstance(thing, list | tuple):
        return [len(thing), *thing]
    if isinstance(thing, Mapping):
        return [len(thing), *thing.items()]
    if isinstance(thing, types.ModuleType) or is_importable(thing):
        module = thing.__name__ if isinstance(thing, types.ModuleType) else thing.__module__
        files = sorted(source_files(module, {}, top=top).items())
        return [module, thing.__name__, *((name, path.read_bytes()) for name, path in files)]
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, types.FunctionType):
        used = [thing.__globals__[n] for n in _names(thing.__code__) if n in thing.__globals__]
        cells = [cell.cell_contents for cell in thing.__closure__ or ()]
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used]
    if isinstance(thing, type):
        own = [
            (k, v)
            for k, v in vars(thing).items()
            if callable(v) or not k.startswith(("__", "_abc"))
        ]
        return [thing.__name__, thing.__bases__, own]
    if isinstance(thing, property):
        return [thing.fget]
    if hasattr(thing, "__wrapped__"):  # a static method, or a cached or compiled function
        return [thing.__wrapped__]
    if dataclasses.is_dataclass(thing) and type(thing).__module__.startswith(_OURS):
        # Unset fields are left out, so that a release can add fields without changing any id.
        values = ((item.name, getattr(thing, item.name)) for item in dataclasses.fields(thing))
        remarks = ("notes", "street_map")  # these change no result
        return [
            (name, value) for name, value in values if value is not None and name not in remarks
        ]
    with contextlib.suppress(Exception):
        create, *state = thing.__reduce_ex__(2)[:3]
        return [type(thing), getattr(create, "__name__", None), state]
    return [type(thing)]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)
