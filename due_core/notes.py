"""Notes tell the user what was assumed. A warning is a note that asks them to check something."""

from collections.abc import Iterable
from typing import Self

_PREFIX = "warning: "


class Caution(str):
    """A note that is a warning. As a string, it is its text after ``warning: ``.

    >>> note = Caution("lengths seem to be in feet")
    >>> note
    'warning: lengths seem to be in feet'
    >>> note.text
    'lengths seem to be in feet'
    """

    __slots__ = ()

    def __new__(cls, text: str) -> Self:
        """Make a warning from its bare text."""
        return super().__new__(cls, _PREFIX + text)

    def __getnewargs__(self) -> tuple[str]:
        # Pickling and copying call __new__ again, which would otherwise double the prefix.
        return (self.text,)

    @property
    def text(self) -> str:
        """What the warning says, without the prefix."""
        return self[len(_PREFIX) :]


def restore_notes(notes: Iterable[str]) -> tuple[str, ...]:
    """Give the warnings among plain strings their type, as after reading a store's JSON.

    >>> [type(note).__name__ for note in restore_notes(["warning: no lanes", "read 5 links"])]
    ['Caution', 'str']
    """
    restored: list[str] = []
    for note in notes:
        if note.startswith(_PREFIX):
            restored.append(Caution(note.removeprefix(_PREFIX)))
        else:
            restored.append(note)
    return tuple(restored)
