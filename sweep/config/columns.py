"""Many runs as columns, so that ten million take a few bytes each and no loop in Python."""

import base64
import itertools
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Group numbers are kept below this, so that they fit 64 bits with room to spare.
_MOST_GROUPS = 2**62


class _Absent:
    def __repr__(self) -> str:
        return "ABSENT"


ABSENT: Any = _Absent()  # the value of a key that does not apply to a run


@dataclass(frozen=True)
class Column:
    """One key's values in many runs, as in a categorical array.

    `values` are distinct. `codes` has for each row the position of its value, or -1 for none.
    """

    values: list[Any]
    codes: Array

    @classmethod
    def constant(cls, value: Any, size: int) -> "Column":
        """One value throughout, which takes no memory."""
        if value is ABSENT:
            return cls([], np.broadcast_to(np.int32(-1), size))
        return cls([value], np.broadcast_to(np.int32(0), size))

    @classmethod
    def of(cls, items: Iterable[Any]) -> "Column":
        """Make a column from one value per row."""
        items = list(items)
        are_plain = set(map(type, items)) <= {float, int, str, type(None)}
        keys = items if are_plain else [_as_dict_key(item) for item in items]
        code_of = {ABSENT: -1}
        codes = np.array([code_of.setdefault(key, len(code_of) - 1) for key in keys], np.int32)
        if are_plain:
            return cls(list(code_of)[1:], codes)
        used, first_rows = np.unique(codes, return_index=True)
        return cls([items[row] for row in first_rows[used >= 0]], codes)

    @property
    def is_constant(self) -> bool:
        """Whether it is known that all rows are alike."""
        return self.codes.strides == (0,) or len(self.codes) < 2

    def __getitem__(self, row: int) -> Any:
        code = self.codes[row]
        if code < 0:
            return ABSENT
        return self.values[code]

    def take(self, rows: Array) -> "Column":
        """Some of the rows, by position, with only the values that they use."""
        if not len(rows):
            return Column.constant(ABSENT, 0)
        if self.is_constant:
            return Column.constant(self[0], len(rows))
        codes = self.codes[rows]
        if (codes == codes[0]).all():
            return Column.constant(self[rows[0]], len(rows))
        used, codes = np.unique(codes, return_inverse=True)
        if used[0] < 0:  # rows without a value must keep the code -1
            used = used[1:]
            codes -= 1
        values = self.values
        if len(used) < len(values):
            values = [values[code] for code in used.tolist()]
        return Column(values, codes.astype(np.int32))

    def map(self, function: Callable[[Any], Any]) -> "Column":
        """Apply a function to each distinct value."""
        return Column.of(map(function, self.values)).spread(self.codes)

    def spread(self, rows: Array) -> "Column":
        """A column whose row k is this one's row ``rows[k]``, or absent for -1."""
        if rows.strides == (0,) and len(rows):
            return Column.constant(self[rows[0]] if rows[0] >= 0 else ABSENT, len(rows))
        return Column(self.values, np.append(self.codes, np.int32(-1))[rows])

    def array(self, absent: Any = None, dtype: Any = object) -> Array:
        """Each row's value."""
        return np.fromiter([*self.values, absent], dtype, len(self.values) + 1)[self.codes]

    def where(self, test: Callable[[Any], bool], absent: bool = False) -> Array:
        """For each row, whether its value passes a test."""
        return np.array([*map(test, self.values), absent], bool)[self.codes]


def _as_dict_key(value: Any) -> Any:
    """Lists and dicts have no hash, and True would be taken for 1."""
    if isinstance(value, list | dict | bool):
        return repr(value)
    return value


def joined(columns: Sequence[Column]) -> Column:
    """Put columns end to end."""
    all_values = Column.of(itertools.chain(*(column.values for column in columns)))
    are_constant = all(column.is_constant and column[0] is not ABSENT for column in columns)
    if len(all_values.values) < 2 and are_constant:
        return Column.constant(all_values[0], sum(len(column.codes) for column in columns))
    rows = []
    offset = np.int64(0)
    for column in columns:
        rows.append(np.where(column.codes < 0, -1, column.codes + offset))
        offset += len(column.values)
    return all_values.spread(np.concatenate(rows))


def groups(codes: Iterable[Array], size: int) -> tuple[Array, Array]:
    """Find the rows that are alike in all codes: the first of each group, and each row's group."""
    # A row's codes are the digits of one number, each in the base of its own column.
    combined = np.zeros(size, np.int64)
    possible = 1
    for digits in codes:
        if digits.strides == (0,) or not size:
            continue
        base = int(digits.max()) + 2
        if possible * base >= _MOST_GROUPS:
            _, combined = np.unique(combined, return_inverse=True)
            possible = size
        combined = combined * base + digits + 1
        possible *= base
    if possible == 1:
        return np.zeros(min(size, 1), np.int64), combined
    _, first_rows, group = np.unique(combined, return_index=True, return_inverse=True)
    # Groups are numbered in the order in which they first appear.
    order = np.argsort(first_rows)
    return first_rows[order], np.argsort(order)[group]


def members(group: Array, count: int) -> list[Array]:
    """The rows of each group."""
    ends = np.cumsum(np.bincount(group, minlength=count))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])[:count]


def find(known: Array, wanted: Array) -> Array:
    """For each wanted id, its last position among the known ones; -1 if it has none."""
    if not len(known):
        return np.full(len(wanted), -1)
    order = np.argsort(known, kind="stable")
    nearest = order[np.searchsorted(known[order], wanted, "right") - 1]
    return np.where(known[nearest] == wanted, nearest, -1)


def ids_from(text: str) -> Array:
    """Run ids as numbers, from their sixteen hexadecimal digits each."""
    return np.frombuffer(bytes.fromhex(text), ">u8").astype(np.uint64)


def ids_as_text(ids: Array) -> str:
    """Undo `ids_from`."""
    return ids.astype(">u8").tobytes().hex()


def encode(array: Array) -> str:
    """Numbers as text for a JSON file."""
    content = array.astype(array.dtype.newbyteorder("<")).tobytes()
    return base64.b64encode(zlib.compress(content, 1)).decode()


def decode(text: str, dtype: str) -> Array:
    """Undo `encode`."""
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)


@dataclass(frozen=True)
class RunList:
    """Runs' ids, dotted keys and hashes of inputs. `extra` is anything else known by row."""

    ids: Array
    keys: dict[str, Column]
    inputs: dict[str, Column] = field(default_factory=dict)
    extra: dict[str, Column] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def parts(self) -> tuple[dict[str, Column], ...]:
        """The three sets of columns."""
        return self.keys, self.inputs, self.extra

    def id(self, row: int) -> str:
        """A run's id as it is spelled."""
        return f"{self.ids[row]:016x}"

    def key(self, name: str) -> Column:
        """A key's column, which is absent throughout if no run has it."""
        return self.keys.get(name) or Column.constant(ABSENT, len(self))

    def take(self, rows: Array) -> "RunList":
        """Some of the runs, by position."""

        def taken(columns: dict[str, Column]) -> dict[str, Column]:
            chosen = {name: column.take(rows) for name, column in columns.items()}
            return {name: column for name, column in chosen.items() if column.values}

        return RunList(self.ids[rows], taken(self.keys), taken(self.inputs), taken(self.extra))

    def alike(self, test: Callable[[str], bool]) -> tuple[Array, Array]:
        """Group the runs by the keys and inputs that pass a test, as `groups` does."""
        columns = (item for part in (self.keys, self.inputs) for item in part.items())
        return groups((column.codes for name, column in columns if test(name)), len(self))

    @classmethod
    def concat(cls, lists: Sequence["RunList"]) -> "RunList":
        """Put lists end to end."""
        lists = [runs for runs in lists if len(runs)]
        if not lists:
            return cls(np.zeros(0, np.uint64), {})
        if len(lists) == 1:
            return lists[0]
        sizes = [len(runs) for runs in lists]
        return cls(
            ids=np.concatenate([runs.ids for runs in lists]),
            keys=_joined_by_name([runs.keys for runs in lists], sizes),
            inputs=_joined_by_name([runs.inputs for runs in lists], sizes),
            extra=_joined_by_name([runs.extra for runs in lists], sizes),
        )

    def to_json(self) -> dict[str, Any]:
        """The list as plain data."""
        return {
            "ids": ids_as_text(self.ids),
            "keys": _columns_to_json(self.keys),
            "inputs": _columns_to_json(self.inputs),
            "extra": _columns_to_json(self.extra),
        }

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "RunList":
        """Undo `to_json`."""
        ids = ids_from(data["ids"])
        return cls(
            ids=ids,
            keys=_columns_from_json(data["keys"], len(ids)),
            inputs=_columns_from_json(data["inputs"], len(ids)),
            extra=_columns_from_json(data["extra"], len(ids)),
        )


def _joined_by_name(tables: list[dict[str, Column]], sizes: list[int]) -> dict[str, Column]:
    """Put tables end to end. A column is absent in the rows of a table that lacks it."""
    columns = {}
    for name in dict.fromkeys(itertools.chain(*tables)):
        pieces = [
            table.get(name) or Column.constant(ABSENT, size)
            for table, size in zip(tables, sizes, strict=True)
        ]
        columns[name] = joined(pieces)
    return columns


def _columns_to_json(columns: Mapping[str, Column]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    for name, column in columns.items():
        if not column.values:
            continue
        if not column.is_constant:
            data[name] = {"values": column.values, "codes": encode(column.codes)}
        elif column[0] is not ABSENT:
            data[name] = {"values": [column[0]]}
    return data


def _columns_from_json(data: Mapping[str, Any], size: int) -> dict[str, Column]:
    def column(values: list[Any], codes: str | None = None) -> Column:
        if codes is None:
            return Column.constant(values[0], size)
        return Column(values, decode(codes, "<i4"))

    return {name: column(**entry) for name, entry in data.items()}


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, Column]:
    """Turn one mapping per row into columns."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: Column.of(row.get(name, ABSENT) for row in rows) for name in names}


def row_of(columns: Mapping[str, Column], row: int) -> dict[str, Any]:
    """One row as a mapping."""
    values = {}
    for name, column in columns.items():
        value = column[row]
        if value is not ABSENT:
            values[name] = value
    return values


def rows_of(columns: Mapping[str, Column], size: int) -> Iterator[dict[str, Any]]:
    """All rows, with the work for constant columns done once."""
    if not size:
        return
    varying = {name: column for name, column in columns.items() if not column.is_constant}
    if any(column.codes.min() < 0 for column in varying.values()):
        yield from (row_of(columns, row) for row in range(size))
        return
    first_row = row_of(columns, 0)
    if not varying:
        yield from (dict(first_row) for _ in range(size))
        return
    cells = [column.array().tolist() for column in varying.values()]
    for values in zip(*cells, strict=True):
        yield first_row | dict(zip(varying, values, strict=True))
