"""Whether a matrix's rows are origins or destinations, by the words written around its zones."""

import re
from typing import NamedTuple

ORIGIN = "origin"
DESTINATION = "destination"

_WORDS = {
    ORIGIN: "from origin origins orig o otaz source sources production productions "
    "von quelle origine origen",
    DESTINATION: "to destination destinations dest d dtaz target targets attraction attractions "
    "nach ziel destino",
}
_END_OF = {word: end for end, words in _WORDS.items() for word in words.split()}
_OTHER_END = {ORIGIN: DESTINATION, DESTINATION: ORIGIN}
_FILLERS = {"zone", "zones", "taz", "id", "node", "nodes", "no"}
_DOWN = {"↓", "▼", "row", "rows"}
_ACROSS = {"→", "►", "▶", "column", "columns", "col", "cols"}
_TOKEN = re.compile(r"[^\W\d_]+|[↓▼→►▶]")


class Labels(NamedTuple):
    """The text in a matrix's corner, and the ends that labels above and beside it name."""

    corner: str
    above: str | None
    beside: str | None
    zone_column: int  # 1 if the label beside the rows takes up the first column
    has_own_line: bool  # whether that label takes up the line below the header, as in pandas


def read_labels(lines: list[list[str]], top: int) -> Labels:
    """Find the labels in a file's first lines, of which the header is the one at `top`."""
    above = None
    if top > 0:
        above = _only_end(lines[top - 1][1:])
    below = [cells for cells in lines[top + 1 :] if "".join(cells).strip()]
    header = lines[top]
    if below and not "".join(below[0][1:]).strip() and _only_end(below[0]):
        return Labels(header[0], above, _only_end(below[0]), zone_column=0, has_own_line=True)
    beside = _only_end([cells[0] for cells in below])
    if beside and len(below) > 1:
        return Labels(header[1], above, beside, zone_column=1, has_own_line=False)
    return Labels(header[0], above, None, zone_column=0, has_own_line=False)


def end_in_rows(labels: Labels) -> tuple[str, bool]:
    """Which end of a trip the rows are, and whether the labels leave no doubt of it."""
    stated = set()
    if labels.above:
        stated.add(_OTHER_END[labels.above])
    if labels.beside:
        stated.add(labels.beside)
    tokens = _tokens(labels.corner)
    ends = list(dict.fromkeys(_END_OF[token] for token in tokens if token in _END_OF))
    pointed = _pointed_down(tokens)
    if pointed:
        stated.add(pointed)
    elif len(ends) == 2 and re.search(r"[\\/|＼／]", labels.corner):
        stated.add(ends[0])
    if stated:
        if len(stated) > 1:
            return ORIGIN, False
        return stated.pop(), True
    if _only_end([labels.corner]) == DESTINATION:
        # As a rule a corner heads the column below it, but it may be meant for its own line.
        return DESTINATION, False
    # In a corner that is split by a drawn diagonal, either word may come first.
    return ORIGIN, ends != [DESTINATION, ORIGIN]


def _tokens(cell: str) -> list[str]:
    """A cell's words and arrows. ``FromZone`` and ``from_zone`` are two words."""
    return _TOKEN.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).casefold())


def _only_end(cells: list[str]) -> str | None:
    """The end that some cells name, if they say nothing else. A single letter may be a zone."""
    texts = {cell.strip() for cell in cells} - {""}
    if len(texts) != 1:
        return None
    text = texts.pop()
    words = [token for token in _tokens(text) if token not in _FILLERS | _DOWN | _ACROSS]
    if len(words) != 1 or len(text) == 1 or re.search(r"\d", text):
        return None
    return _END_OF.get(words[0])


def _pointed_down(tokens: list[str]) -> str | None:
    """The end in the rows, if the corner says so outright, as in ``from → to ↓``."""
    ends = [_END_OF[token] for token in tokens if token in _END_OF]
    pointers = [token for token in tokens if token in _DOWN | _ACROSS]
    if len(ends) != len(pointers):
        return None
    for end, pointer in zip(ends, pointers, strict=True):
        if pointer in _DOWN:
            return end
    if len(ends) == 1:
        return _OTHER_END[ends[0]]
    return None
