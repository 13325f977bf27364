"""What readers assumed or set aside."""

import logging
from pathlib import Path

from due_core.notes import Caution, restore_notes


def logged(path: Path, notes: list[str]) -> tuple[str, ...]:
    """Log a reader's notes, each once, and return them."""
    # A user's own reader may write its warnings as plain strings.
    distinct = restore_notes(dict.fromkeys(notes))
    for note in distinct:
        level = logging.WARNING if isinstance(note, Caution) else logging.INFO
        logging.getLogger("due_core.readers").log(level, "%s: %s", path.name, note)
    return distinct
