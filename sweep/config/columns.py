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

ABSENT: Any = type("Absent", (), {"__repr__": lambda _: "ABSENT"})()  # the key does not apply


@dataclass(frozen=True)
class Column:
    """Distinct values, and for each row the position of its own; -1 where it has none."""

    values: list[Any]
    codes: Array

    @classmethod
    def constant(cls, value: Any, size: int) -> "Column":
        """One value throughout, which takes no memory."""
        values = [] if value is ABSENT else [value]
        return cls(values, np.broadcast_to(np.int32(len(values) - 1), size))

    @classmethod
    def of(cls, items: Iterable[Any]) -> "Column":
        """Find the distinct values among some."""
        items = list(items)
        plain = set(map(type, items)) <= {float, int, str, type(None)}
        keys = (
            items if plain else [repr(x) if isinstance(x, list | dict | bool) else x for x in items]
        )
        place = {ABSENT: -1}
        codes = np.array([place.setdefault(key, len(place) - 1) for key in keys], np.int32)
        if plain:
            return cls(list(place)[1:], codes)
        found, first = np.unique(codes, return_index=True)
        return cls([items[row] for row in first[found >= 0]], codes)

    @property
    def is_constant(self) -> bool:
        """Whether it is known that all rows are alike."""
        return self.codes.strides == (0,) or len(self.codes) < 2

    def __getitem__(self, row: int) -> Any:
        return self.values[code] if (code := self.codes[row]) >= 0 else ABSENT

    def take(self, rows: Array) -> "Column":
        """Some of the rows, by position, with only the values that they use."""
        if self.is_constant:
            return Column.constant(self[0] if len(rows) else ABSENT, len(rows))
        codes = self.codes[rows]
        if len(rows) and (codes == codes[0]).all():
            return Column.constant(self[rows[0]], len(rows))
        used, codes = np.unique(codes, return_inverse=True)
        lacking = int(len(used) and used[0] < 0)
        values = self.values
        if len(used) - lacking < len(values):
            values = [values[code] for code in used[lacking:].tolist()]
        return Column(values, (codes - lacking).astype(np.int32))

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


def joined(columns: Sequence[Column]) -> Column:
    """Put columns end to end."""
    every = Column.of(itertools.chain(*(column.values for column in columns)))
    if len(every.values) < 2 and all(c.is_constant and c[0] is not ABSENT for c in columns):
        return Column.constant(every[0], sum(len(column.codes) for column in columns))
    starts = np.cumsum([0, *(len(column.values) for column in columns)])
    rows = [np.where(c.codes < 0, -1, c.codes + s) for c, s in zip(columns, starts, strict=False)]
    return every.spread(np.concatenate(rows))


def groups(codes: Iterable[Array], size: int) -> tuple[Array, Array]:
    """Find the rows that are alike in all codes: the first of each group, and each row's group."""
    combined, count = np.zeros(size, np.int64), 1
    for each in codes:
        if each.strides != (0,) and size:
            if count * (width := int(each.max()) + 2) >= 2**62:
                combined, count = np.unique(combined, return_inverse=True)[1], size
            combined, count = combined * width + each + 1, count * width
    if count == 1:
        return np.zeros(min(size, 1), np.int64), combined
    _, first, group = np.unique(combined, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[group]


def members(group: Array, count: int) -> list[Array]:
    """The rows of each group."""
    ends = np.cumsum(np.bincount(group, minlength=count))
    return np.split(np.argsort(group, kind="stable"), ends[:-1])[:count]


def find(known: Array, wanted: Array) -> Array:
    """For each wanted id, its last position among the known ones; -1 if it has none."""
    if not len(known):
        return np.full(len(wanted), -1)
    order = np.argsort(known, kind="stable")
    found = order[np.searchsorted(known[order], wanted, "right") - 1]
    return np.where(known[found] == wanted, found, -1)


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
        parts = ({name: column.take(rows) for name, column in p.items()} for p in self.parts)
        kept = ({name: column for name, column in p.items() if column.values} for p in parts)
        return RunList(self.ids[rows], *kept)

    def alike(self, test: Callable[[str], bool]) -> tuple[Array, Array]:
        """Group the runs by the keys and inputs that pass a test, as `groups` does."""
        columns = (item for part in (self.keys, self.inputs) for item in part.items())
        return groups((column.codes for name, column in columns if test(name)), len(self))

    @classmethod
    def concat(cls, lists: Sequence["RunList"]) -> "RunList":
        """Put lists end to end."""
        if len(lists := [runs for runs in lists if len(runs)]) < 2:
            return lists[0] if lists else cls(np.zeros(0, np.uint64), {})

        def part(k: int) -> dict[str, Column]:
            names = dict.fromkeys(name for runs in lists for name in runs.parts[k])
            return {
                name: joined(
                    [r.parts[k].get(name) or Column.constant(ABSENT, len(r)) for r in lists]
                )
                for name in names
            }

        return cls(np.concatenate([runs.ids for runs in lists]), part(0), part(1), part(2))

    def to_json(self) -> dict[str, Any]:
        """The list as plain data."""
        keys, inputs, extra = (
            {
                name: {"values": [c[0]]}
                if c.is_constant
                else {"values": c.values, "codes": encode(c.codes)}
                for name, c in part.items()
                if c.values and not (c.is_constant and c[0] is ABSENT)
            }
            for part in self.parts
        )
        return {"ids": ids_as_text(self.ids), "keys": keys, "inputs": inputs, "extra": extra}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "RunList":
        """Undo `to_json`."""
        ids = ids_from(data["ids"])

        def column(values: list[Any], codes: str | None = None) -> Column:
            if codes is None:
                return Column.constant(values[0], len(ids))
            return Column(values, decode(codes, "<i4"))

        parts = (data[part] for part in ("keys", "inputs", "extra"))
        return cls(ids, *({name: column(**c) for name, c in part.items()} for part in parts))


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, Column]:
    """Turn one mapping per row into columns."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: Column.of(row.get(name, ABSENT) for row in rows) for name in names}


def row_of(columns: Mapping[str, Column], row: int) -> dict[str, Any]:
    """One row as a mapping."""
    return {name: value for name, c in columns.items() if (value := c[row]) is not ABSENT}


def rows_of(columns: Mapping[str, Column], size: int) -> Iterator[dict[str, Any]]:
    """All rows, with the work for constant columns done once."""
    varying = {name: c for name, c in columns.items() if not c.is_constant}
    if any(column.codes.min() < 0 for column in varying.values()):
        yield from (row_of(columns, row) for row in range(size))
    elif size:
        first, cells = row_of(columns, 0), [column.array().tolist() for column in varying.values()]
        for values in zip(*cells, strict=True) if cells else itertools.repeat((), size):
            yield first | dict(zip(varying, values, strict=True))
