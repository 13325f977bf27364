"""The exceptions that the package raises on purpose."""

from pathlib import Path

from due_core.errors import InputError


class SweepError(InputError):
    """A sweep or its results cannot be opened as asked; the message names the cause."""


class DamagedError(SweepError):
    """A store is not as it was written. `run` names it by its labels, where they are known."""

    def __init__(self, store: Path, cause: str, run: str = "") -> None:
        super().__init__(store, cause, run)
        self.store, self.cause, self.run = store, cause, run

    def __str__(self) -> str:
        named = f"{self.run} ({self.store})" if self.run else self.store
        return (
            f"the run {named} is damaged: {self.cause}. To solve it anew, run due-sweep verify "
            "on its sweep, and launch again"
        )
