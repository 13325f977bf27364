"""Keeping runs that do not fit in memory together from running together."""

import threading


class MemoryBudget:
    """Bytes to share among runs. A run that needs more than all of them is let in alone."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._taken: dict[str, float] = {}

    def take(self, run_id: str, needed: float, total: float) -> bool:
        """Reserve memory for a run, if there is room."""
        with self._lock:
            if self._taken and sum(self._taken.values()) + needed > total:
                return False
            self._taken[run_id] = needed
            return True

    def release(self, run_id: str) -> None:
        """Give back a run's memory."""
        with self._lock:
            self._taken.pop(run_id, None)
