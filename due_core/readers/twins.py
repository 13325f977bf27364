"""Ids that are spelled in two ways."""

import unicodedata
from collections.abc import Iterable
from dataclasses import replace

from due_core.model.ids import plain_numbers, spelling
from due_core.readers.table import Table


def with_twins_joined(links: Table, notes: list[str], known: Iterable[str] = ()) -> Table:
    """Give a node one spelling at all links' ends, and warn of ids that may be one node.

    `known` ids are distinct nodes, whose spellings win.
    """
    ends = links.cells["from"] + links.cells["to"]
    if plain_numbers(ends) is not None:
        return links
    used, known = dict.fromkeys(ends), dict.fromkeys(known)
    first = {spelling(name): name for name in reversed(known)}
    chosen = {name: first.setdefault(spelling(name), name) for name in used if name not in known}
    joined = {name: other for name, other in chosen.items() if other != name}
    if joined:
        name, other = next(iter(joined.items()))
        notes.append(
            f"took {len(joined):,} ids for others that they look like: {name!r} as {other!r}"
        )
        cells = {
            end: [joined.get(name, name) for name in links.cells[end]] for end in ("from", "to")
        }
        links = replace(links, cells=links.cells | cells)
    warn_of_twins(links, (name for name in chosen if name not in joined), "nodes", notes)
    return links


def warn_of_twins(table: Table, names: Iterable[str], what: str, notes: list[str]) -> None:
    """Warn of the first two of some distinct names that may be meant as one."""
    alike: dict[str, str] = {}
    for name in names:
        if (other := alike.setdefault(likeness(name).rstrip("."), name)) != name:
            notes.append(
                f"warning: {table.path.name}: {other!r} and {name!r} are taken as two {what}; "
                "if they are one, spell them alike"
            )
            return


def likeness(name: str) -> str:
    """What is left of an id without its case, width, spaces and leading zeros."""
    return "".join(unicodedata.normalize("NFKC", spelling(name)).casefold().split()).lstrip("0")
