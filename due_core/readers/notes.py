"""What readers assumed or set aside."""

import logging
from pathlib import Path


def logged(path: Path, notes: list[str]) -> tuple[str, ...]:
    """Log a reader's notes, each once, and return them."""
    distinct = tuple(dict.fromkeys(notes))
    for note in distinct:
        level = logging.WARNING if note.startswith("warning") else logging.INFO
        logging.getLogger("due_core.readers").log(level, "%s: %s", path.name, note)
    return distinct
