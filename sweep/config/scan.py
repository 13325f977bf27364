"""The link that a run of a scan closes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import due_core
from due_core.errors import InputError
from sweep.config.keys import CLOSURE

if TYPE_CHECKING:
    from due_core import LinkChange, Network

_ARROW = "->"


def closure_label(start: Any, end: Any) -> str:
    """What a link is called on the dimension ``closure``."""
    return f"{start}{_ARROW}{end}"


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
        factor, start, end = (keys.get(f"scan.{k}") for k in ("capacity_factor", "start", "end"))
        if not 0 <= (factor or 0) < 1:
            raise InputError(f"scan.capacity_factor must be from 0 to below 1, not {factor}")
        if (start or 0) < 0 or (end is not None and end <= (start or 0)):
            raise InputError("scan.start must be 0 or more, and scan.end must be after it")
        return cls(keys[CLOSURE], factor or 0.0, start, end)

    @property
    def is_timed(self) -> bool:
        """Whether closures have a start or an end."""
        return self.start is not None or self.end is not None

    def changes(self, network: Network) -> list[LinkChange]:
        """What to do to a network. Ids may have the arrow in them."""
        if self.label == "none":
            return []
        parts = self.label.split(_ARROW)
        ends = [(_ARROW.join(parts[:k]), _ARROW.join(parts[k:])) for k in range(1, len(parts))]
        if len(ends) > 1:
            ends = [pair for pair in ends if all(name in network.node_ids for name in pair)]
        if not ends:
            raise InputError(f"scan.links: {self.label!r} is no link such as A{_ARROW}B")
        return [
            due_core.LinkChange(*ends[0], None, None, self.capacity_factor, self.start, self.end)
        ]
