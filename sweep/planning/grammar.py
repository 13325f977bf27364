"""Overrides in Hydra's grammar, and the values that each one lists."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, QuotedString, RangeSweep

from due_core import InputError
from sweep.config.keys import is_text, tidy

MAX_RUNS = 10_000_000

# A value that starts so is meant in Hydra's grammar, and not as text.
_GRAMMAR = re.compile(r"['\"]|null$|(range|choice|sort|shuffle|glob|str|int|tag|interval)\(.*\)$")
# A quoted string, an escaped character, or any other character.
_TOKEN = re.compile(r"""'(?:\\.|[^'])*'|"(?:\\.|[^"])*"|\\.|.""")


def as_typed(override: str) -> str:
    """Quote text that Hydra's grammar would reject or turn into a number: ``仙台駅``, ``1.10``."""
    key, _, value = override.partition("=")
    if not value or not is_text(key) or _GRAMMAR.match(value):
        return override
    if "${" in value or ("[" in value and re.search("['\"]", value)):
        return override
    one_item = r"[^,\[\]]+" if value.startswith("[") else "[^,]+"
    return f"{key}={re.sub(one_item, _quoted, value)}"


def _quoted(item: re.Match[str]) -> str:
    text = item.group().strip()
    if text in ("", "null"):
        return text
    # In Hydra's grammar, backslashes are special only just before a quote, the closing one too.
    text = re.sub(r"(\\+)(?='|$)", r"\1\1", text)
    text = text.replace("'", "\\'")
    return f"'{text}'"


@dataclass(frozen=True)
class Setting:
    """A key with its value or values, from a command line, an experiment or Python.

    `values` is a list, or a sweep that `values_of` has yet to list. `prefix` is +, ++ or ~.
    """

    key: str
    values: list[Any] | Override
    line: str
    is_sweep: bool = False
    prefix: str = ""
    is_from_python: bool = False

    @property
    def is_interval(self) -> bool:
        """Whether its values are to be sampled."""
        return isinstance(self.values, Override) and self.values.is_interval_sweep()

    @property
    def is_hydras(self) -> bool:
        """Whether it is one of Hydra's own keys."""
        return self.key.startswith(("hydra.", "hydra/"))


def parse(lines: Sequence[str | Setting], loader: ConfigLoader) -> list[Setting]:
    """Parse overrides. A dict stands for one override per entry."""
    settings = []
    for line in lines:
        if isinstance(line, Setting):
            settings.append(line)
            continue
        override = OverridesParser.create(loader).parse_overrides([as_typed(line)])[0]
        prefixed_key = override.get_key_element()
        value = override.value()
        is_dict = isinstance(value, dict) and bool(value)
        if is_dict and not (override.is_delete() or override.is_hydra_override()):
            inside_braces = line.partition("=")[2].strip()[1:-1]
            entries = [f"{prefixed_key}.{entry}" for entry in _entries(inside_braces)]
            settings += parse(entries, loader)
            continue
        key = prefixed_key.lstrip("+~")
        is_sweep = override.is_sweep_override()
        settings.append(
            Setting(
                key=key,
                values=override if is_sweep else [value],
                line=as_typed(line),
                is_sweep=is_sweep,
                prefix=prefixed_key.removesuffix(key),
            )
        )
    return settings


def _entries(text: str) -> list[str]:
    """Split the inside of a dict into KEY=VALUE as typed, so that the id 010 is not read as 10."""
    entries = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{", "("):
            depth += 1
        elif token in ("]", "}", ")"):
            depth -= 1
        if token == "," and depth == 0:
            entries.append("")
        else:
            entries[-1] += token
    overrides = []
    for entry in entries:
        key, _, value = entry.partition(":")
        overrides.append(f"{key.strip()}={value.strip()}")
    return overrides


def values_of(setting: Setting, is_group: bool) -> list[Any] | Glob | IntervalSweep:
    """The values that a setting lists. An interval, or a glob over sets, is returned as it is."""
    key = setting.key
    line = setting.line
    values = setting.values
    if isinstance(values, Override):
        sweep = values.value()
        if isinstance(sweep, IntervalSweep):
            return sweep
        if getattr(sweep, "tags", None):
            raise InputError(f"{line}: tags have no effect on a list or a range")
        if isinstance(sweep, Glob) and not is_group:
            if key != "network.changes":
                raise InputError(f"{line}: glob is for config groups and network.changes")
            return sweep
        # Hydra would list a whole range just to shuffle it.
        if isinstance(sweep, RangeSweep) and _is_too_long(sweep):
            raise InputError(f"{line} makes too many runs; the limit is {MAX_RUNS:,}")
        values = list(values.sweep_iterator())
        if not isinstance(sweep, RangeSweep):  # a range has only numbers, and may be long
            values = [_plain(value) for value in values]
    if not values:
        raise InputError(f"{line} has no values")
    if is_group and any(isinstance(value, list | dict) for value in values):
        raise InputError(f"{line}: a run has one {key}; sweep {key}=a,b or its keys")
    # A range adds up rounding errors, and 0.30000000000000004 is meant as 0.3.
    return [tidy(value) if isinstance(value, float) else value for value in values]


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {_plain(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, QuotedString):
        return value.text
    return value


def _is_too_long(sweep: RangeSweep) -> bool:
    if not sweep.step:
        raise InputError("the step of a range must not be 0")
    length = ((sweep.stop or 0) - (sweep.start or 0)) / sweep.step
    return math.isnan(length) or length > MAX_RUNS
