"""Where the code of a plug-in comes from: the user's own files, or libraries."""

import ast
import contextlib
import dis
import importlib.util
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

OUR_PACKAGES = ("due_core", "sweep")
_LIBRARY_FOLDERS = {sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")}
_CODE_ENDINGS = (".py", ".so", ".pyd")


def is_importable(thing: Any) -> bool:
    """Whether another process can import a function or a class by its name."""
    module = sys.modules.get(getattr(thing, "__module__", None) or "__main__")
    if module is None or module.__name__ == "__main__" or not getattr(module, "__file__", None):
        return False
    member: Any = module
    for part in getattr(thing, "__qualname__", "<instance>").split("."):
        member = getattr(member, part, None)
    return member is thing


def source_files(module: str, known: dict[str, Path], *, top: bool) -> dict[str, Path]:
    """Add to `known` the files of a module's package, and of the user's modules that those import.

    An installed package counts only if it is the plug-in's own, at the `top`.
    """
    package = module.partition(".")[0]
    if package in (*OUR_PACKAGES, "__main__"):
        return known
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return known
    if spec is None:
        return known

    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    files = {}
    if spec.has_location and spec.origin and not folders:  # a module of one file
        files[package] = Path(spec.origin)
    if not top and any(map(is_in_library, [*folders, *files.values()])):
        return known
    for folder in folders:
        for path in folder.rglob("*"):
            if path.suffix in _CODE_ENDINGS:
                files[path.relative_to(folder.parent).as_posix()] = path

    new_files = {name: path for name, path in files.items() if name not in known}
    known |= new_files
    imported = {name for path in new_files.values() for name in _imports(path)}
    for other in sorted(imported - {package}):
        source_files(other, known, top=False)
    return known


def is_in_library(path: Path) -> bool:
    """Whether a file came with Python or was installed, and is not being worked on."""
    return "site-packages" in path.parts or any(map(path.is_relative_to, _LIBRARY_FOLDERS))


def _imports(path: Path) -> Iterator[str]:
    """The packages that a source file imports by their absolute names."""
    if path.suffix != ".py":
        return
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def is_users_module(name: str | None) -> bool:
    """Whether code of a module of this name is the user's: a script, a notebook or a file."""
    if name is not None and name.startswith("namedtuple_"):  # methods that Python writes
        return False
    if name is None or name == "__main__" or name not in sys.modules:
        return True
    if name.partition(".")[0] in OUR_PACKAGES:
        return False
    file = getattr(sys.modules[name], "__file__", None)
    return file is not None and not is_in_library(Path(file))


def code_within(code: types.CodeType) -> Iterator[types.CodeType]:
    """Some code, and that of the functions and classes which are defined inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from code_within(constant)


def imported_within(function: types.FunctionType) -> dict[str, Path]:
    """The files of the user's own modules that a function imports when it is called."""
    files: dict[str, Path] = {}
    for code in code_within(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for position, step in enumerate(steps):
            if step.opname != "IMPORT_NAME":
                continue
            # The number of leading dots is loaded two instructions before an import.
            is_relative = bool(steps[position - 2].argval)
            module = function.__globals__.get("__package__") if is_relative else step.argval
            if module:
                source_files(module, files, top=False)
    return files
