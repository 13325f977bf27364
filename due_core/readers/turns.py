"""Tables of turns: the user's own list of banned ones, and the movements of GMNS."""

import itertools
from collections import defaultdict
from pathlib import Path

from due_core.errors import InputError
from due_core.model.ids import spelling
from due_core.model.network import Network
from due_core.model.street_map import locate_nodes
from due_core.model.turns import Manoeuvre, with_banned_turns
from due_core.notes import Caution
from due_core.readers.delimited import TableReader
from due_core.readers.table import Table
from due_core.readers.ways import is_for_cars

_BANNED = {
    "from": "from_node from_node_id a",
    "via": "via_node via_node_id node node_id at b",
    "to": "to_node to_node_id c",
}
_MOVEMENT = {"node_id": "", "ib_link_id": "", "ob_link_id": ""}
_UNREAD_OF_MOVEMENTS = ("penalty", "capacity")


def with_turn_table(network: Network, path: Path, notes: list[str]) -> Network:
    """Ban the turns in a table with the node ids ``from``, ``via`` and ``to``."""
    table = TableReader(notes, "network.").read(path, _BANNED)
    between = defaultdict(list)
    for link, ends in enumerate(zip(network.tail.tolist(), network.head.tolist(), strict=True)):
        between[ends].append(link)
    columns = [table.ids(name) for name in _BANNED]
    banned: list[Manoeuvre] = []
    for row, ids in enumerate(zip(*columns, strict=True)):
        try:
            nodes = locate_nodes(network, ids, "node").tolist()
        except InputError as error:
            raise InputError(f"{table.where(row)}: {error}") from None
        for (start, end), pair in zip(*map(itertools.pairwise, (ids, nodes)), strict=True):
            if pair not in between:
                raise InputError(f"{table.where(row)}: no link leads from {start} to {end}")
        banned += itertools.product(*(between[pair] for pair in itertools.pairwise(nodes)))
    notes.append(f"banned the {len(table):,} turns in {path.name}")
    return with_banned_turns(network, banned)


def with_movements(
    network: Network,
    links: Table,
    path: Path,
    reader: TableReader,
    meanings: dict[str, set[str]],
    notes: list[str],
) -> Network:
    """At each node that has movements between links for cars, ban all other turns.

    `links` has a row for each link of the network, and `meanings` spells out the groups of uses.
    """
    text = reader.text(path)
    if "\n" not in text.strip():
        return network
    optional = dict.fromkeys(("allowed_uses", *_UNREAD_OF_MOVEMENTS), "")
    table = reader.read(path, _MOVEMENT, optional, text=text)
    if "link_id" not in links.cells:
        raise InputError(
            f"{path} names links, but {links.path.name} has no column link_id; add it, or set "
            "network.turns=ignore"
        )
    # Both directions of a two-way link have its id, so the node tells which one is meant.
    link_ids = _ids(links, "link_id")
    entering = defaultdict(list)
    leaving = defaultdict(list)
    leaving_node = defaultdict(list)
    for link, (start, end) in enumerate(zip(_ids(links, "from"), _ids(links, "to"), strict=True)):
        entering[end, link_ids[link]].append(link)
        leaving[start, link_ids[link]].append(link)
        leaving_node[start].append(link)

    known_ids = set(link_ids)
    allowed: set[Manoeuvre] = set()
    junctions = set()
    n_off_the_roads = 0
    misplaced = []
    rows = zip(*(_ids(table, name) for name in _MOVEMENT), table.text("allowed_uses"), strict=True)
    for row, (node, inbound, outbound, uses) in enumerate(rows):
        if not {inbound, outbound} <= known_ids:
            n_off_the_roads += 1
        elif (node, inbound) not in entering or (node, outbound) not in leaving:
            misplaced.append(row)
        else:
            junctions.add(node)
            if is_for_cars(uses, "", meanings, set()):
                allowed.update(itertools.product(entering[node, inbound], leaving[node, outbound]))

    # Tables of movements often leave out the connectors, whose zones must not be cut off.
    is_connector = ~(network.through[network.tail] & network.through[network.head])
    listed = {link for pair in allowed for link in pair}
    is_free = [is_connector[link] and link not in listed for link in range(network.n_links)]
    banned = [
        (link, onward)
        for link, node in enumerate(_ids(links, "to"))
        if node in junctions and not is_free[link]
        for onward in leaving_node[node]
        if (link, onward) not in allowed and not is_free[onward]
    ]
    note = (
        f"{path.name} lists the movements at {len(junctions):,} nodes, and the {len(banned):,} "
        "other turns there are banned (network.turns)"
    )
    if n_off_the_roads:
        note += f"; not applied: {n_off_the_roads:,} on links that are missing or not for cars"
    notes.append(note if junctions else Caution(note))
    if misplaced:
        notes.append(
            Caution(
                f"{table.where(misplaced[0])}: {len(misplaced):,} movements were not applied, as "
                "their links do not lead into and out of their node"
            )
        )
    for column in _UNREAD_OF_MOVEMENTS:
        if not table.blank(column).all():
            notes.append(f"{path.name}: did not read the column {table.title(column)}")
    return with_banned_turns(network, banned)


def _ids(table: Table, column: str) -> list[str]:
    """Spelled alike in both tables, although a data frame may have written 7 as 7.0 in one."""
    return [spelling(name) for name in table.ids(column)]
