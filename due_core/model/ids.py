"""Node ids. They are labels, kept as the user wrote them."""

import contextlib
import difflib
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from due_core.errors import InputError
from due_core.model.arrays import Ints

Ids: TypeAlias = NDArray[Any]
NodeId: TypeAlias = int | str

# Looking for a similar spelling is slow, and only serves an error message.
_MOST_COMPARED = 50_000

# How alike, from 0 to 1, an id must be to a misspelt one to be suggested.
_LEAST_LIKENESS = 0.3

_NOT_PLAIN = re.compile(r" (?: |0[0-9]|[0-9]{19})")  # empty, with a leading zero, or too long
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


def as_text(value: object) -> str:
    """Spell an id. A data frame turns whole numbers into floats, so 7.0 is node 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def spelling(text: str) -> str:
    """Normalise an id: drop odd spaces, invisible characters and a final ``.0``."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    if text.endswith(".0") and text[:-2].isdigit():
        return text[:-2]
    return text


def as_ids(values: ArrayLike, name: str) -> Ids:
    """Return integers if they were given, and otherwise an array of `str` objects."""
    # NumPy would force one type on a mixed list, so a list's items are kept as objects.
    dtype = None if hasattr(values, "dtype") else object
    array = np.asarray(values, dtype=dtype)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of node ids")
    if array.dtype.kind == "i":
        return array.astype(np.int64)
    items = array.tolist()
    if set(map(type, items)) == {str} and all(items):
        return array.astype(object)
    for row, value in enumerate(items):
        if isinstance(value, str) and value:
            continue
        is_number = isinstance(value, int | float | np.number)
        if not is_number or value != value:  # only NaN differs from itself
            raise InputError(f"{name}: the node id at position {row} is missing")
        items[row] = as_text(value)
    return np.array(items, dtype=object)


def number_nodes(*columns: Ids) -> tuple[Ids, list[Ints]]:
    """Return the sorted distinct ids of all columns, and each column as positions in them.

    Ids become integers when that changes the spelling of none, so ``007`` stays text.
    """
    integer_columns = []
    for column in columns:
        if column.dtype.kind == "i":
            integer_columns.append(column)
            continue
        numbers = plain_numbers(column.tolist())
        if numbers is not None:
            integer_columns.append(numbers)
    positions: Ints
    if len(integer_columns) == len(columns):
        ids, positions = np.unique(np.concatenate(integer_columns), return_inverse=True)
    else:
        ids, positions = _number_text_ids(columns)
    column_ends = np.cumsum([len(column) for column in columns])
    return ids, np.split(positions, column_ends[:-1])


def _number_text_ids(columns: Sequence[Ids]) -> tuple[Ids, Ints]:
    """The sorted distinct ids, and the position among them of every entry of the columns.

    Sorting text is slow, so each id is sorted once, and its repeats refer to its first entry.
    """
    first_entry_of: dict[str, int] = {}
    entries = map(str, itertools.chain.from_iterable(column.tolist() for column in columns))
    # setdefault records the number of a new id's entry, and returns that of a known one.
    first_entry = np.fromiter(map(first_entry_of.setdefault, entries, itertools.count()), np.int64)
    ids, rank = np.unique(integers_if_lossless(list(first_entry_of)), return_inverse=True)
    positions = np.empty_like(first_entry)
    positions[list(first_entry_of.values())] = rank
    return ids, positions[first_entry]


def plain_numbers(texts: list[str]) -> Ints | None:
    """Ids that are all just digits, with no leading zero, as integers. This is quick."""
    digits = "".join(texts)
    line = f" {' '.join(texts)} "
    if not (digits.isascii() and digits.isdigit()) or _NOT_PLAIN.search(line):
        return None
    return np.fromstring(line, np.int64, sep=" ")


def integers_if_lossless(texts: list[str]) -> Ids:
    """Ids as integers, unless that would change the spelling of any."""
    try:
        numbers = np.array([int(text) for text in texts], dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array(texts, dtype=object)
    if list(map(str, numbers.tolist())) == texts:
        return numbers
    return np.array(texts, dtype=object)


def locate(ids: Ids, wanted: Ids | Sequence[NodeId], role: str) -> Ints:
    """Find the positions of `wanted` in `ids`; an unknown one gets a suggestion."""
    if isinstance(wanted, np.ndarray) and wanted.dtype == ids.dtype and wanted.ndim == 1:
        with contextlib.suppress(TypeError):  # the usual case: sorted ids that have them all
            positions = ids.searchsorted(wanted)
            if (ids.take(positions, mode="clip") == wanted).all():
                return positions

    # Compare as integers if both sides can be, and otherwise as text.
    asked = as_ids(wanted, role)
    if ids.dtype.kind != "i":
        asked = asked.astype(str).astype(object)
    elif asked.dtype.kind != "i":
        asked = integers_if_lossless(asked.tolist())
        if asked.dtype.kind != "i":
            ids = ids.astype(str).astype(object)
    order = np.argsort(ids, kind="stable")
    positions = order[np.searchsorted(ids[order], asked).clip(max=len(ids) - 1)]

    # An id without an exact match may differ only in ways that the user cannot see.
    unmatched = np.flatnonzero(ids[positions] != asked)
    if unmatched.size:
        by_spelling = {spelling(str(known)): k for k, known in enumerate(ids.tolist())}
        for row in unmatched:
            positions[row] = by_spelling.get(spelling(str(asked[row])), -1)
    unknown = asked[positions < 0]
    if unknown.size:
        message = f"{role} {str(unknown[0])!r} is not a node of the network"
        nearest = _nearest(ids, unknown[0])
        if nearest is not None:
            message += f"; the nearest id is {nearest!r}"
        raise InputError(message)
    return positions


def _nearest(ids: Ids, value: Any) -> str | None:
    """The id that is closest to an unknown one, in value or else in spelling."""
    if ids.dtype.kind == "i":
        return str(ids[np.argmin(np.abs(ids - float(value)))])
    by_key = {str(known).casefold().lstrip("0"): str(known) for known in ids[:_MOST_COMPARED]}
    key = str(value).casefold().lstrip("0")
    close = difflib.get_close_matches(key, by_key, n=1, cutoff=_LEAST_LIKENESS)
    if not close:
        return None
    return by_key[close[0]]


def listing(items: Ids | Sequence[Any], most: int = 5) -> str:
    """Name the first few items, and count the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"
