"""Values that YAML reads as something else than was typed."""

import re
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf

from due_core import InputError
from sweep.planning.grammar import TEXT_KEY

_NOT_DECIMAL = re.compile(r"[+-]?(0[0-7]{2,}|\d+(:\d+)+(\.\d*)?)")  # octal, or base 60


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
    elif node is not None and node.style is None and re.fullmatch(r"[\w.:+-]*\w\.?", node.value):
        text = node.value
        read = OmegaConf.create(f"value: {text}").value
        if read is None or str(read) == text:
            return
        if TEXT_KEY.search(key) or (_NOT_DECIMAL.fullmatch(text) and str(read) != text.lstrip("0")):
            raise InputError(
                f"{path}, line {node.start_mark.line + 1}: YAML reads {key}: {text} as {read}; "
                f'put it in quotes, as "{text}"'
            )
