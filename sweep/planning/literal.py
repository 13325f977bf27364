"""Keeping users' text from being taken for OmegaConf's ``${...}`` and ``???``."""

import re
from collections.abc import Collection
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import GrammarParseError

from sweep.config.keys import is_path, is_text

_START = re.compile(r"(\\*)\$\{")
_REFERENCE = re.compile(r"(?<!\\)(\\\\)*\$\{\s*(?P<name>[\w.]*)\s*(?P<is_call>:?)")

# OmegaConf has no escape for its mark of a missing value, but a resolver may return it.
_MISSING_AS_TEXT = "${due_sweep.question_marks:}"
OmegaConf.register_new_resolver("due_sweep.question_marks", lambda: "???", replace=True)


def literal(value: Any) -> Any:
    r"""What a config must hold for a text, or the texts in a list, to be read as they are.

    >>> print(literal("plan ${A}"))
    plan \${A}
    """
    if isinstance(value, list):
        return list(map(literal, value))
    if not isinstance(value, str):
        return value
    if value == "???":
        return _MISSING_AS_TEXT
    # Backslashes are special only just before ${, where each must be doubled.
    return _START.sub(lambda start: 2 * start[1] + "\\${", value)


def literal_if_text(key: str, values: list[Any]) -> list[Any]:
    """The values of a table's column, made literal if its key takes names or paths."""
    if is_text(key):
        return literal(values)
    return values


def literal_unless_reference(key: str, value: Any, top_keys: Collection[str]) -> Any:
    """A name or a path from Python, made literal unless it is clearly meant to interpolate.

    That is so if it refers only to keys under `top_keys` or, in a path, to resolvers such as
    ``now``.
    """
    if isinstance(value, list):
        return [literal_unless_reference(key, item, top_keys) for item in value]
    if not (isinstance(value, str) and is_text(key)):
        return value
    if value == "???":
        return literal(value)
    references = list(_REFERENCE.finditer(value))
    for reference in references:
        name = reference["name"]
        if reference["is_call"]:
            is_known = is_path(key) and OmegaConf.has_resolver(name)
        else:
            is_known = name.startswith(".") or name.partition(".")[0] in top_keys
        if not is_known:
            return literal(value)
    if references:
        try:
            OmegaConf.create([value])
        except GrammarParseError:
            return literal(value)
    return value
