"""Values that YAML reads as something else than was typed."""

import re
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from due_core import InputError
from sweep.config.keys import is_text

_NOT_DECIMAL = re.compile(r"[+-]?(0[0-7]{2,}|\d+(:\d+)+(\.\d*)?)")  # octal, or base 60
_ONE_WORD = re.compile(r"[\w.:+-]*\w\.?")


def check_file(path: Path) -> None:
    """Refuse a config in which 010 would become 8, 17:30 1050, or the name "no" false."""
    with path.open(encoding="utf-8") as file:
        _check(yaml.compose(file, yaml.SafeLoader), "", path)


def _check(node: Any, key: str, path: Path) -> None:
    if isinstance(node, yaml.MappingNode):
        for name, value in node.value:
            _check(value, str(name.value), path)
    elif isinstance(node, yaml.SequenceNode):
        for value in node.value:
            _check(value, key, path)
    elif node is not None and node.style is None and _ONE_WORD.fullmatch(node.value):
        _check_unquoted(node, key, path)


def _check_unquoted(node: Any, key: str, path: Path) -> None:
    typed = node.value
    read = OmegaConf.create(f"value: {typed}").value
    if read is None or str(read) == typed:
        return
    is_other_number = bool(_NOT_DECIMAL.fullmatch(typed)) and str(read) != typed.lstrip("0")
    if is_text(key) or is_other_number:
        raise InputError(
            f"{path}, line {node.start_mark.line + 1}: YAML reads {key}: {typed} as {read}; "
            f'put it in quotes, as "{typed}"'
        )
