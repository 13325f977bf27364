"""Sharing out memory, so that tasks which do not fit together run one after another."""

import threading


class MemoryBudget:
    """The bytes that tasks have reserved. A task that needs more than there is runs alone."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._reserved: dict[str, float] = {}

    def take(self, task: str, needed: float, total: float) -> bool:
        """Reserve memory for a task if there is room, and return whether there was."""
        with self._lock:
            if self._reserved and sum(self._reserved.values()) + needed > total:
                return False
            self._reserved[task] = needed
            return True

    def release(self, task: str) -> None:
        """Give back a task's memory."""
        with self._lock:
            self._reserved.pop(task, None)
