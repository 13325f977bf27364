"""From a file's bytes to text, whatever it was saved with."""

import codecs
import re
from pathlib import Path

from due_core.errors import InputError
from due_core.notes import Caution
from due_core.readers.containers import read_bytes

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")


def read_text(path: Path, notes: list[str], encoding: str | None, key_prefix: str) -> str:
    """Decode a file, with every line ending in a line feed."""
    key = f"{key_prefix}encoding"
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is an archive within an archive; unpack it first")
    name = encoding
    for mark, marked_encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            name = marked_encoding
            break
    if name is None:
        name = _guess_encoding(data)
        if not name.startswith("utf"):
            notes.append(Caution(f"guessed that {path.name} is {name} text ({key})"))
    try:
        text = data.decode(name)
    except LookupError:
        raise InputError(f"{key}: unknown encoding {name!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not {name} text; set {key}") from None
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if not text.strip():
        raise InputError(f"{path} is empty")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: binary data; the file is damaged or not text")
    return text


def _guess_encoding(data: bytes) -> str:
    # In UTF-16, every other byte of a digit or a Latin letter is zero.
    start = data[:2000]
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 8:
        if odd_zeros > even_zeros:
            return "utf-16-le"
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if _is_japanese(data):
            return "cp932"
        # Code pages hardly ever make valid UTF-8, so much of it means UTF-8 with a stray byte.
        letters = "".join(_NON_ASCII.findall(data.decode("utf-8", "replace")))
        if 2 * letters.count("\ufffd") >= len(letters):
            return "cp1252"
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
        # These first bytes are those of punctuation, kana and the common kanji.
        common = sum(0x81 <= letter.encode("cp932")[0] <= 0x98 for letter in run.group())
        beside = text[max(run.start() - 1, 0) : run.start()] + text[run.end() : run.end() + 1]
        if common > 1 or (common and not any(letter.islower() for letter in beside)):
            return True
    return False
