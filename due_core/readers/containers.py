"""Files as they are handed round: plain, gzipped, or in a zip archive.

A file in an archive has a path as if the archive were a folder: ``town.zip/link.csv``.
"""

import bz2
import contextlib
import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from due_core.errors import InputError
from due_core.model.limits import MAX_FILE_BYTES, MAX_LINKS
from due_core.readers.formats import (
    GEOPARQUET,
    PARQUET,
    SNIFFED_BYTES,
    Format,
    format_by_content,
    format_by_members,
)

TITLE_LINES = 50  # how far down a header is looked for

GMNS_TABLES = ("config", "link", "node")
GMNS_FURTHER = ("geometry", "use_definition", "use_group")
GMNS_MOVEMENTS = "movement"

# The bytes with which such files start.
_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_ENDINGS = (".csv", ".csv.gz", ".csv.zip", ".xlsx", ".parquet")
_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    RuntimeError,
)


def on_disk(path: Path) -> Path:
    """The file or folder that holds a path: itself, or the archive that it is in."""
    if not path.exists():
        for parent in path.parents:
            if parent.is_file():
                return parent
    return path


def is_workbook(path: Path) -> bool:
    """Whether a file is named as a spreadsheet's own."""
    return path.name.lower().removesuffix(".gz").endswith(_WORKBOOKS)


def is_archive(path: Path) -> bool:
    """Whether a file is a zip archive, and no workbook."""
    if not path.is_file() or is_workbook(path):
        return False
    with path.open("rb") as file:
        return file.read(4) == _ZIP


def find_table(folder: Path, name: str) -> Path | None:
    """The table of that name in a folder or an archive, in any letter case and container."""
    with _explained(folder):
        if folder.is_dir():
            files = list(folder.iterdir())
        else:
            with zipfile.ZipFile(on_disk(folder)) as archive:
                files = [on_disk(folder) / each.filename for each in _files(archive)]
    for ending in _ENDINGS:
        tables = [
            file for file in files if file.name.lower() == name + ending and folder in file.parents
        ]
        if len(tables) > 1:
            raise InputError(
                f"{folder} has {len(tables)} tables {name}; "
                f"name one's folder, as {tables[0].parent}"
            )
        if tables:
            return tables[0]
    return None


def needed_table(folder: Path, name: str) -> Path:
    """A table that the folder must have."""
    table = find_table(folder, name)
    if table is None:
        raise InputError(f"{folder / name}.csv: no such file")
    return table


def node_file_beside(path: Path) -> Path | None:
    """The node file that belongs to a TNTP network by its name, if there is one."""
    name = re.sub("_net(?![a-z])", "_node", path.name).replace("_network", "_nodes")
    if name != path.name and path.with_name(name).is_file():
        return path.with_name(name)
    return None


def format_of(path: Path) -> Format | None:
    """The format that the content of a file or a folder shows. None for a plain table.

    None too if it cannot be opened, which its reader then explains.
    """
    with contextlib.suppress(InputError, OSError, ValueError, *_DAMAGE):
        if path.is_dir():
            return format_by_members([file.name for file in path.iterdir()])
        if is_archive(path):
            with zipfile.ZipFile(path) as archive:
                if len(_files(archive)) > 1:
                    return format_by_members(archive.namelist())
        with _opened(path) as (file, _):
            start = file.read(SNIFFED_BYTES)
            if start.startswith(b"BZh"):
                file.seek(0)
                with bz2.open(file) as unpacked:
                    inner = format_by_content(unpacked.read(SNIFFED_BYTES))
                if inner and inner.reader != "tntp":
                    return inner
            if format_by_content(start) == PARQUET and _ends_like_geoparquet(file):
                return GEOPARQUET
        return format_by_content(start)
    return None


def _ends_like_geoparquet(file: IO[bytes]) -> bool:
    """Whether a Parquet file's footer describes shapes. Its size stands before the last 4 bytes."""
    end = file.seek(0, io.SEEK_END)
    file.seek(max(end - 8, 0))
    size = int.from_bytes(file.read(4), "little")
    file.seek(max(end - 8 - size, 0))
    return b'"primary_column"' in file.read()


def is_parquet(path: Path) -> bool:
    """Whether a file's content is Parquet, with or without shapes."""
    return format_of(path) in (PARQUET, GEOPARQUET)


def refuse_other_format(path: Path, but: tuple[str, ...] = ()) -> None:
    """Refuse a file in a format that is known, unless it is for one of the readers `but`."""
    other = format_of(path)
    if other and other.reader not in but:
        raise other.refusal(path)


def check_size(path: Path) -> None:
    """Refuse a file that is missing, or too large as it lies on the disk."""
    file = on_disk(path)
    if not file.is_file():
        refuse_other_format(path)
        if path.exists():
            raise InputError(f"{path}: is not a file")
        raise InputError(f"{path}: no such file")
    size = file.stat().st_size
    if size > MAX_FILE_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}")


def check_table(path: Path) -> None:
    """Refuse a table whose unpacked content is too large, without holding it in memory."""
    check_size(path)
    if has_more_rows(path, MAX_LINKS):
        refuse_other_format(path, but=("tntp",))
        raise InputError(f"{path} has more than {MAX_LINKS:,} rows, which is the limit")


def has_more_rows(path: Path, most: int) -> bool:
    """Whether more lines than that hold anything, beyond what a title and a header may take."""
    if is_parquet(path):  # it has no lines, and its reader checks the number of rows
        return False
    most_lines = most + TITLE_LINES
    n_lines = 0
    size = 0
    with _opened(path) as (file, is_packed):
        # A line takes at least two bytes, so a small file need not be read.
        if is_workbook(path) or (not is_packed and path.stat().st_size <= 2 * most_lines):
            return False
        while block := file.read(1 << 22):
            size += len(block)
            _check_unpacked(path, size)
            # Without blanks and delimiters, count the line ends that follow something else.
            codes = np.frombuffer(block.translate(None, b"\0 \t,;"), np.uint8)
            is_line_end = (codes == ord("\n")) | (codes == ord("\r"))
            n_lines += int(np.count_nonzero(is_line_end[1:] & ~is_line_end[:-1]))
            if n_lines > most_lines:
                return True
    return False


def read_bytes(path: Path) -> bytes:
    """A table's content, unpacked."""
    with _explained(path):
        check_table(path)
    return unpacked_bytes(path)


def unpacked_bytes(path: Path) -> bytes:
    """Any file's content, unpacked."""
    with _explained(path):
        check_size(path)
    with _opened(path) as (file, _):
        return read_blocks(path, file)


def first_bytes(path: Path, count: int) -> bytes:
    """The start of a file's content, unpacked."""
    with _opened(path) as (file, _):
        return file.read(count)


def read_blocks(path: Path, stream: IO[bytes]) -> bytes:
    """Read a stream to its end, unless it unpacks to too much."""
    blocks = []
    size = 0
    while block := stream.read(1 << 24):
        size += len(block)
        _check_unpacked(path, size)
        blocks.append(block)
    return b"".join(blocks)


def check_archive(path: Path, archive: zipfile.ZipFile) -> None:
    """Refuse an archive, such as a workbook, that unpacks to too much."""
    _check_unpacked(path, sum(each.file_size for each in archive.infolist()))


def _check_unpacked(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} unpacks to more than {MAX_FILE_BYTES:,} bytes, which is the limit"
        )


def _files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Its files, without what macOS adds."""
    listed = (each for each in archive.infolist() if not each.is_dir())
    return [each for each in listed if not re.search(r"(^|/)(__MACOSX|\.)", each.filename)]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[IO[bytes], bool]]:
    """Yield a file's unpacked content as a stream, and whether it was packed."""
    with _explained(path), contextlib.ExitStack() as stack:
        holder = on_disk(path)
        file: Any = stack.enter_context(holder.open("rb"))
        is_packed = file.peek(4)[:4] == _ZIP and not is_workbook(holder)
        if is_packed:
            archive = stack.enter_context(zipfile.ZipFile(file))
            files = _files(archive)
            meant = [each for each in files if path in (holder, holder / each.filename)]
            if len(meant) != 1:
                other = format_by_members(archive.namelist())
                if other and path == holder:
                    raise other.refusal(path)
                message = f"{path}: the archive holds {len(files)} files"
                if files:
                    message += f"; name one, as {holder / files[0].filename}"
                raise InputError(message)
            _check_unpacked(path, meant[0].file_size)
            file = stack.enter_context(archive.open(meant[0]))
        elif holder != path:
            raise InputError(f"{path}: no such file")
        if file.peek(2)[:2] == _GZIP:
            file = stack.enter_context(gzip.open(file))
            is_packed = True
        yield file, is_packed


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn a failure to open or unpack a file into an `InputError` that names it."""
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(f"{path} cannot be unpacked; it is damaged or cut ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
