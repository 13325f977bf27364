"""From a file's bytes to text, whatever it was saved with."""

import codecs
import re
from pathlib import Path

from due_core.errors import InputError
from due_core.readers.containers import read_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")


def read_text(path: Path, notes: list[str], encoding: str | None, group: str) -> str:
    """Decode a file, with every line ending in a line feed. `group` owns the encoding key."""
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is an archive within an archive; unpack it first")
    name = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if name is None:
        name = _guess_encoding(data)
        if not name.startswith("utf"):
            notes.append(f"warning: guessed that {path.name} is {name} text ({group}.encoding)")
    try:
        text = data.decode(name)
    except LookupError:
        raise InputError(f"{group}.encoding: unknown encoding {name!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not {name} text; set {group}.encoding") from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty")
    if (hole := text.find("\0")) >= 0:
        line = text.count("\n", 0, hole) + 1
        raise InputError(f"{path}, line {line}: binary data; the file is damaged or not text")
    return text


def _guess_encoding(data: bytes) -> str:
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if _is_japanese(data):
            return "cp932"
        # Code pages hardly ever make valid UTF-8, so much of it means UTF-8 with a stray byte.
        letters = "".join(_NON_ASCII.findall(data.decode("utf-8", "replace")))
        return "utf-8" if 2 * letters.count("\ufffd") < len(letters) else "cp1252"
    return "utf-8"


def _is_japanese(data: bytes) -> bool:
    """Tell Shift-JIS from Windows-1252, in a file that may hold a single such word.

    Western text decodes to rare kanji, or to one common kanji inside a Latin word.
    """
    try:
        text = data.decode("cp932")
    except UnicodeDecodeError:
        return False
    for run in _NON_ASCII.finditer(text):
        common = sum(0x81 <= letter.encode("cp932")[0] <= 0x98 for letter in run.group())
        beside = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if common > 1 or (common and not any(letter.islower() for letter in beside)):
            return True
    return False
