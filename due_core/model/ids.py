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

_NOT_PLAIN = re.compile(r" (?: |0[0-9]|[0-9]{19})")  # empty, with a leading zero, or too long
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


def as_text(value: object) -> str:
    """Spell an id. A data frame turns whole numbers into floats, so 7.0 is node 7."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def spelling(text: str) -> str:
    """An id without what nobody can see or means: odd spaces, its Unicode form, a final ``.0``."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def as_ids(values: ArrayLike, name: str) -> Ids:
    """Return integers if they were given, and otherwise an array of `str` objects."""
    array = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if array.ndim != 1:
        raise InputError(f"{name} must be a flat list of node ids")
    if array.dtype.kind == "i":
        return array.astype(np.int64)
    items = array.tolist()
    if set(map(type, items)) == {str} and all(items):
        return array.astype(object)
    for row, value in enumerate(items):
        if not isinstance(value, str) or not value:
            if not isinstance(value, int | float | np.number) or value != value:
                raise InputError(f"{name}: the node id at position {row} is missing")
            items[row] = as_text(value)
    return np.array(items, dtype=object)


def number_nodes(*columns: Ids) -> tuple[Ids, list[Ints]]:
    """Return the sorted distinct ids of all columns, and each column as positions in them.

    Ids become integers when that changes the spelling of none, so ``007`` stays text.
    """
    numbers = [c if c.dtype.kind == "i" else plain_numbers(c.tolist()) for c in columns]
    if len(whole := [column for column in numbers if column is not None]) == len(columns):
        ids, codes = np.unique(np.concatenate(whole), return_inverse=True)
    else:
        first: dict[str, int] = {}  # where each id first occurs
        spelled = map(str, itertools.chain.from_iterable(column.tolist() for column in columns))
        places = np.fromiter(map(first.setdefault, spelled, itertools.count()), np.int64)
        ids, rank = np.unique(integers_if_lossless(list(first)), return_inverse=True)
        codes = np.empty_like(places)
        codes[list(first.values())] = rank
        codes = codes[places]
    return ids, np.split(codes, np.cumsum([len(column) for column in columns])[:-1])


def plain_numbers(texts: list[str]) -> Ints | None:
    """Ids that are all just digits, with no leading zero, as integers. This is quick."""
    digits, line = "".join(texts), f" {' '.join(texts)} "
    if not (digits.isascii() and digits.isdigit()) or _NOT_PLAIN.search(line):
        return None
    return np.fromstring(line, np.int64, sep=" ")


def integers_if_lossless(texts: list[str]) -> Ids:
    """Ids as integers, unless that would change the spelling of any."""
    try:
        numbers = np.array([int(text) for text in texts], dtype=np.int64)
    except (ValueError, OverflowError):
        return np.array(texts, dtype=object)
    return numbers if list(map(str, numbers.tolist())) == texts else np.array(texts, dtype=object)


def locate(ids: Ids, wanted: Ids | Sequence[NodeId], role: str) -> Ints:
    """Find the positions of `wanted` in `ids`; an unknown one gets a suggestion."""
    if isinstance(wanted, np.ndarray) and wanted.dtype == ids.dtype and wanted.ndim == 1:
        with contextlib.suppress(TypeError):  # the usual case: sorted ids that have them all
            found = ids.searchsorted(wanted)
            if (ids.take(found, mode="clip") == wanted).all():
                return found
    asked = as_ids(wanted, role)
    if ids.dtype.kind != "i":
        asked = asked.astype(str).astype(object)
    elif asked.dtype.kind != "i":
        asked = integers_if_lossless(asked.tolist())
        if asked.dtype.kind != "i":
            ids = ids.astype(str).astype(object)
    order = np.argsort(ids, kind="stable")
    found = order[np.searchsorted(ids[order], asked).clip(max=len(ids) - 1)]
    if (lacking := np.flatnonzero(ids[found] != asked)).size:
        position = {spelling(str(known)): k for k, known in enumerate(ids.tolist())}
        found[lacking] = [position.get(spelling(str(name)), -1) for name in asked[lacking]]
    unknown = asked[found < 0]
    if unknown.size:
        nearest = _nearest(ids, unknown[0])
        hint = "" if nearest is None else f"; the nearest id is {nearest!r}"
        raise InputError(f"{role} {str(unknown[0])!r} is not a node of the network{hint}")
    return found


def _nearest(ids: Ids, value: Any) -> str | None:
    if ids.dtype.kind == "i":
        return str(ids[np.argmin(np.abs(ids - float(value)))])
    by_key = {str(known).casefold().lstrip("0"): str(known) for known in ids[:_MOST_COMPARED]}
    close = difflib.get_close_matches(str(value).casefold().lstrip("0"), by_key, n=1, cutoff=0.3)
    return by_key[close[0]] if close else None


def listing(items: Ids | Sequence[Any], most: int = 5) -> str:
    """Name the first few items, and count the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
