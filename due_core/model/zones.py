"""The zones in which a demand's vehicles start."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from due_core.errors import InputError
from due_core.model.arrays import Ints


@dataclass(frozen=True, eq=False, repr=False)
class Zones:
    """Named parts of a place, for each of which a run gives results.

    Attributes
    ----------
    names : list of str
        No two are the same. A zone need not have any vehicles.
    outlines : list of str
        Each zone's shape as well-known text (WKT) in the network's coordinates, or "" if none.
    of_group : ndarray
        For each group of the demand, the position of its zone in `names`.
    """

    names: list[str]
    outlines: list[str]
    of_group: Ints

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", [str(name) for name in self.names])
        object.__setattr__(self, "outlines", [str(outline) for outline in self.outlines])
        object.__setattr__(self, "of_group", np.asarray(self.of_group, dtype=np.int64))
        n_zones = len(self.names)
        if len(self.outlines) != n_zones:
            raise InputError(f"there are {n_zones} zones but {len(self.outlines)} outlines")
        for name, count in Counter(self.names).items():
            if count > 1:
                raise InputError(f"{count} zones have the name {name!r}")
        if ((self.of_group < 0) | (self.of_group >= n_zones)).any():
            raise InputError(f"a group's zone must be a position from 0 to {n_zones - 1}")

    def __repr__(self) -> str:
        return f"Zones({len(self.names)} zones)"
