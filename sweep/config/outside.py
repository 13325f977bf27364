"""Signs that a plug-in depends on something outside its code, which no hash of it covers."""

import ast
import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sweep.config.sources import is_in_library

_UNSEEN = {
    "environ": "environment variables",
    "getenv": "environment variables",
    "argv": "the script's arguments",
    "import_module": "a module that it imports by name",
    "__import__": "a module that it imports by name",
    "run_path": "a module that it imports by name",
    "globals": "variables that it looks up by name",
    "exec": "code in a string",
    "urlopen": "data from the internet",
}
_READS_A_FILE = re.compile(r"open(_\w+)?|read(_\w+)?|load(txt)?|genfromtxt|fromfile|connect")
_DATA_FILE = re.compile(
    r"[^\n]{0,255}\.(csv|tsv|txt|dat|xlsx?|ods|json|geojson|ya?ml|toml|xml|np[yz]|pkl|pickle|parquet"
    r"|feather|nc|h5|omx|tntp|osm|pbf|gpkg|shp|graphml|sqlite|db|zip|gz)",
    re.IGNORECASE,
)


class OutsideUse:
    """Collects the names that the user's code calls, and the files that it mentions."""

    def __init__(self) -> None:
        self._names: dict[str, None] = {}
        self._files: dict[str, None] = {}

    def see_names(self, names: Iterable[str]) -> None:
        """Take in the names of variables and attributes that some code uses."""
        self._names |= dict.fromkeys(names)

    def see_value(self, value: Any) -> None:
        """Take in a plain value, which may be the name of a file."""
        if isinstance(value, str | Path) and _DATA_FILE.fullmatch(str(value)):
            self._files[str(value)] = None

    def see_files(self, files: Mapping[str, Path], module: str | None) -> None:
        """Take in source files. Of a package, only the named module's is read, if one is named."""
        for name, path in files.items():
            dotted = name.removesuffix(".py").removesuffix("/__init__").replace("/", ".")
            is_wanted = module is None or dotted == module or "/" not in name
            if is_wanted and path.suffix == ".py" and not is_in_library(path):
                self._see_source(path)

    def doubts(self, takes_a_path: bool) -> list[str]:
        """What the code seems to use, in words."""
        doubts = [_UNSEEN[name] for name in self._names if name in _UNSEEN]
        if any(map(_READS_A_FILE.fullmatch, self._names)):
            # A reader may name a file that it expects in the folder which it is given.
            files = [name for name in self._files if not takes_a_path or Path(name).is_file()]
            doubts += [f"the file {name}" for name in files]
        return doubts

    def _see_source(self, path: Path) -> None:
        with contextlib.suppress(SyntaxError, ValueError):
            for node in _run_on_import(ast.parse(path.read_bytes())):
                if isinstance(node, ast.Name):
                    self._names[node.id] = None
                elif isinstance(node, ast.Attribute):
                    self._names[node.attr] = None
                elif isinstance(node, ast.Constant):
                    self.see_value(node.value)


def _run_on_import(module: ast.Module) -> Iterator[ast.AST]:
    """All of a module but what it does as a script."""
    for statement in module.body:
        if not (isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)):
            yield from ast.walk(statement)
