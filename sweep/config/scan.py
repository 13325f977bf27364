"""The link that a run of a scan closes."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import due_core
from due_core.errors import InputError
from sweep.config.keys import CLOSURE

if TYPE_CHECKING:
    from due_core import LinkChange, Network

_ARROW = "->"


def closure_labels(from_nodes: Iterable[Any], to_nodes: Iterable[Any]) -> list[str]:
    """What each of a network's links is called on the dimension ``closure``.

    Parallel links share a label. Where ids have the arrow in them, so that other links would
    too, their ids are put in quotes: ``"A"->"B->C"`` and ``"A->B"->"C"``.
    """
    links = [(str(start), str(end)) for start, end in zip(from_nodes, to_nodes, strict=True)]
    labels = {link: _ARROW.join(link) for link in links}
    while len(set(labels.values())) < len(labels):
        uses = Counter(labels.values())
        labels |= {link: _quoted(link) for link, label in labels.items() if uses[label] > 1}
    return [labels[link] for link in links]


def _quoted(link: tuple[str, str]) -> str:
    return _ARROW.join(json.dumps(node, ensure_ascii=False) for node in link)


def _link_called(label: str, network: Network) -> tuple[str, str]:
    """The ids of the two ends of the link that has a label."""
    if label.count(_ARROW) == 1:  # as nearly always, which spares labelling every link
        start, end = label.split(_ARROW)
        return start, end
    ids = network.node_ids.astype(str)
    starts = ids[network.tail].tolist()
    ends = ids[network.head].tolist()
    links = dict(zip(closure_labels(starts, ends), zip(starts, ends, strict=True), strict=True))
    if label in links:
        return links[label]
    meant = [other for other, link in links.items() if _ARROW.join(link) == label]
    if meant:
        raise InputError(f"scan.links: {label!r} could be {' or '.join(meant)}; name one of those")
    raise InputError(f"scan.links: {label!r} is no link such as A{_ARROW}B")


@dataclass(frozen=True)
class Closure:
    """A link by its label, or none for the baseline; the share of its capacity left, and when."""

    label: str
    capacity_factor: float
    start: float | None
    end: float | None

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Closure | None:
        """Check a run's keys of ``scan``, if it has any."""
        if CLOSURE not in keys:
            return None
        factor = keys.get("scan.capacity_factor") or 0.0
        if not 0 <= factor < 1:
            raise InputError(f"scan.capacity_factor must be from 0 to below 1, not {factor}")
        start = keys.get("scan.start")
        end = keys.get("scan.end")
        first_minute = start or 0
        if first_minute < 0 or (end is not None and end <= first_minute):
            raise InputError("scan.start must be 0 or more, and scan.end must be after it")
        return cls(label=keys[CLOSURE], capacity_factor=factor, start=start, end=end)

    @property
    def is_baseline(self) -> bool:
        """Whether this is the run that closes no link."""
        return self.label == "none"

    @property
    def is_timed(self) -> bool:
        """Whether closures have a start or an end."""
        return self.start is not None or self.end is not None

    def change(self, network: Network) -> LinkChange:
        """The closure as a change to a network. The baseline has none."""
        from_node, to_node = _link_called(self.label, network)
        return due_core.LinkChange(
            from_node, to_node, capacity_factor=self.capacity_factor, start=self.start, end=self.end
        )
