"""Ids that are spelled in two ways."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

from due_core.model.ids import plain_numbers, spelling
from due_core.notes import Caution
from due_core.readers.table import Table


def with_twins_joined(links: Table, notes: list[str], known: Iterable[str] = ()) -> Table:
    """Give a node one spelling at all links' ends, and warn of ids that may be one node.

    `known` ids are distinct nodes, whose spellings win. Otherwise the first spelling wins.
    """
    ends = links.cells["from"] + links.cells["to"]
    if plain_numbers(ends) is not None:
        return links
    known_ids = dict.fromkeys(known)
    first_spelling = {spelling(name): name for name in reversed(known_ids)}
    respelled: dict[str, str] = {}
    distinct = []
    for name in dict.fromkeys(ends):
        if name in known_ids:
            continue
        first = first_spelling.setdefault(spelling(name), name)
        if first == name:
            distinct.append(name)
        else:
            respelled[name] = first
    if respelled:
        name, first = next(iter(respelled.items()))
        notes.append(
            f"took {len(respelled):,} ids for others that they look like: {name!r} as {first!r}"
        )
        cells = dict(links.cells)
        for end in ("from", "to"):
            cells[end] = [respelled.get(name, name) for name in cells[end]]
        links = replace(links, cells=cells)
    warn_of_twins(links, distinct, "nodes", notes)
    return links


def warn_of_twins(table: Table, names: Iterable[str], what: str, notes: list[str]) -> None:
    """Warn of the first two of some distinct names that may be meant as one."""
    first_alike: dict[str, str] = {}
    for name in names:
        other = first_alike.setdefault(likeness(name).rstrip("."), name)
        if other != name:
            notes.append(
                Caution(
                    f"{table.path.name}: {other!r} and {name!r} are taken as two {what}; "
                    "if they are one, spell them alike"
                )
            )
            return


def likeness(name: str) -> str:
    """What is left of an id without its case, width, spaces and leading zeros."""
    return "".join(unicodedata.normalize("NFKC", spelling(name)).casefold().split()).lstrip("0")
