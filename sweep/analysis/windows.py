"""Vehicles that pass within windows of time, and their counts by clock time."""

from typing import NamedTuple

import numpy as np

from due_core.model.arrays import Flags, Floats, Ints

# Vehicles that pass all at once are taken to do so within this many minutes.
_INSTANT = 1e-7


class Windows(NamedTuple):
    """Batches of `vehicles`. Each passes a place evenly from its `first` to its `last` time."""

    first: Floats
    last: Floats
    vehicles: Floats

    @classmethod
    def between_steps(cls, times: Floats, vehicles: Floats) -> "Windows":
        """In each row, `vehicles[k]` pass between `times[k - 1]` and `times[k]`."""
        is_used = vehicles[:, 1:] > 0
        return cls(times[:, :-1][is_used], times[:, 1:][is_used], vehicles[:, 1:][is_used])

    @classmethod
    def joined(cls, parts: list["Windows"]) -> "Windows":
        """The batches of several sets."""
        return cls._make(np.concatenate(column) for column in zip(*parts, strict=True))

    def take(self, batches: Ints | Flags) -> "Windows":
        """Some of the batches."""
        return Windows(self.first[batches], self.last[batches], self.vehicles[batches])

    def curve(self) -> tuple[Floats, Floats]:
        """The times at which the cumulative count bends, and the count at each."""
        first, last, vehicles = self.take(self.vehicles > 0)
        if not len(vehicles):
            return np.zeros(1), np.zeros(1)
        first = np.minimum(first, last - _INSTANT)
        # Rates differ by many orders of magnitude, so their running sum needs the extra digits.
        rate = (vehicles / (last - first)).astype(np.longdouble)
        corners = np.concatenate((first, last))
        order = np.argsort(corners)
        total_rate = np.concatenate((rate, -rate))[order].cumsum()[:-1]
        passed = (total_rate * np.diff(corners[order])).cumsum().astype(np.float64)
        return corners[order], np.append(0.0, passed)

    def count_by(self, clock: Floats) -> Floats:
        """How many have passed by some clock times."""
        return np.interp(clock, *self.curve())

    def count_at_places(self, clock: Floats, place: Ints, n_places: int) -> Floats:
        """How many have passed, by rising clock time and place. Each batch has its `place`."""
        is_over_at = clock.searchsorted(self.last)
        size = (len(clock) + 1) * n_places
        counts = np.zeros(size)
        np.add.at(counts, is_over_at * n_places + place, self.vehicles)
        counts = counts.reshape(len(clock) + 1, n_places).cumsum(axis=0)[:-1]

        has_begun_at = np.minimum(clock.searchsorted(self.first, "right"), is_over_at)
        batch = np.repeat(np.arange(len(place)), is_over_at - has_begun_at)
        time = ranges(has_begun_at, is_over_at)
        share = (clock[time] - self.first[batch]) / (self.last[batch] - self.first[batch])
        np.add.at(counts, (time, place[batch]), share * self.vehicles[batch])
        return counts


def ranges(starts: Ints, stops: Ints) -> Ints:
    """The whole numbers from each start up to its stop, end to end."""
    lengths = stops - starts
    return np.arange(lengths.sum()) + np.repeat(stops - lengths.cumsum(), lengths)
