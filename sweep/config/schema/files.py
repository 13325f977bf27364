"""Which files a reader takes for a path, where that is not just the one file.

Each function serves as the trait ``files`` of a key. It gets the path and the run's keys.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from due_core.errors import InputError
from due_core.readers.containers import (
    GMNS_FURTHER,
    GMNS_MOVEMENTS,
    GMNS_TABLES,
    find_table,
    is_archive,
    needed_table,
    node_file_beside,
    on_disk,
)


def gmns_tables(path: Path, keys: Mapping[str, Any]) -> list[Path]:
    """The tables of a network in a GMNS folder or archive."""
    if keys.get("network.turns") == "obey":
        return tables_in(path, (*GMNS_TABLES, *GMNS_FURTHER, GMNS_MOVEMENTS))
    return tables_in(path, GMNS_TABLES + GMNS_FURTHER)


def lacks_movements(path: Path) -> bool:
    """Whether a GMNS folder or archive is there, and has no table of movements."""
    try:
        return bool(find_table(path, "link")) and not find_table(path, GMNS_MOVEMENTS)
    except (InputError, OSError):  # the check of the inputs says what is wrong with it
        return False


def tables_in(path: Path, names: tuple[str, ...]) -> list[Path]:
    """Those of the named tables that a folder or an archive has. Another file stands for itself."""
    if not (path.is_dir() or is_archive(on_disk(path))):
        return [path]
    tables = [find_table(path, name) for name in names]
    return [table for table in tables if table]


def tntp_files(path: Path, keys: Mapping[str, Any]) -> list[Path]:
    """A TNTP network, and the file of nodes beside it unless another is named."""
    if keys.get("network.nodes_path"):
        return [path]
    node_file = node_file_beside(path)
    if node_file:
        return [path, node_file]
    return [path]


def table_or_layer(path: Path, _keys: Mapping[str, Any]) -> list[Path]:
    """A table, or all the files of a GIS layer."""
    from due_core.readers.layers import is_layer, layer_files

    return layer_files(path) if is_layer(path) else [path]


def area_files(path: Path, _keys: Mapping[str, Any]) -> list[Path]:
    """All the files of a layer in any format that GDAL reads, or a table."""
    from due_core.readers.layers import layer_files

    return layer_files(path) if path.exists() else [path]


def network_layer(path: Path, keys: Mapping[str, Any]) -> list[Path]:
    """All the files of a layer, or the database of an AequilibraE project."""
    from due_core.readers.layers import project_database

    return area_files(project_database(path), keys)


def demand_table(path: Path, _keys: Mapping[str, Any]) -> list[Path]:
    """A file of demand, or the table of that name in a GMNS folder or archive."""
    if path.is_dir():
        return [needed_table(path, "demand")]
    if is_archive(on_disk(path)):
        return [find_table(path, "demand") or path]
    return [path]
