"""Overrides in Hydra's grammar, and the values that each one lists."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, QuotedString, RangeSweep

from due_core import InputError
from sweep.config.keys import tidy

MAX_RUNS = 10_000_000

# Keys whose values are ids, names or paths, to be taken as typed.
TEXT_KEY = re.compile(
    r"(^|[._])(origin|path|out|dir|changes|destinations|links|queue|account|walltime|clock_zero|table"
    r"|sheet|period|matrix|lookup|crs|exits|origins|background)$"
)
_GRAMMAR = re.compile(r"['\"]|null$|(range|choice|sort|shuffle|glob|str|int|tag|interval)\(.*\)$")


def as_typed(override: str) -> str:
    """Quote text that Hydra's grammar would reject or turn into a number: ``仙台駅``, ``1.10``."""
    key, equals, value = override.partition("=")
    if not (equals and value and TEXT_KEY.search(key)) or _GRAMMAR.match(value):
        return override
    if "${" in value or ("[" in value and re.search("['\"]", value)):
        return override

    def quote(item: re.Match[str]) -> str:
        text = item.group().strip()
        # In Hydra's grammar, backslashes are special only just before a quote.
        escaped = re.sub(r"(\\*)('|$)", lambda m: m[1] * 2 + ("\\'" if m[2] else ""), text)
        return text if text in ("", "null") else f"'{escaped}'"

    return f"{key}=" + re.sub(r"[^,\[\]]+" if value[0] == "[" else "[^,]+", quote, value)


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
    found = []
    for line in lines:
        if isinstance(line, Setting):
            found.append(line)
            continue
        item = OverridesParser.create(loader).parse_overrides([as_typed(line)])[0]
        spelled, value = item.get_key_element(), item.value()
        key, is_sweep = spelled.lstrip("+~"), item.is_sweep_override()
        if isinstance(value, dict) and value and not (item.is_delete() or item.is_hydra_override()):
            entries = _entries(line.partition("=")[2].strip()[1:-1])
            found += parse([f"{spelled}.{k.strip()}={text.strip()}" for k, text in entries], loader)
        else:
            prefix = spelled.removesuffix(key)
            found.append(
                Setting(key, item if is_sweep else [value], as_typed(line), is_sweep, prefix)
            )
    return found


def _entries(text: str) -> list[tuple[str, str]]:
    """Split the inside of a dict as it was typed, so that the id 010 is not read as 10."""
    parts, depth = [""], 0
    for token in re.findall(r"""'(?:\\.|[^'])*'|"(?:\\.|[^"])*"|\\.|.""", text):
        depth += (token in "[{(") - (token in "]})")
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.partition(":")[::2] for part in parts]


def values_of(setting: Setting, is_group: bool) -> list[Any] | Glob | IntervalSweep:
    """The values that a setting lists. An interval, or a glob over sets, is returned as it is."""
    key, line, values = setting.key, setting.line, setting.values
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
        listed = values.sweep_iterator()
        values = list(listed if isinstance(sweep, RangeSweep) else map(_plain, listed))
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
    return value.text if isinstance(value, QuotedString) else value


def _is_too_long(sweep: RangeSweep) -> bool:
    if not sweep.step:
        raise InputError("the step of a range must not be 0")
    return not ((sweep.stop or 0) - (sweep.start or 0)) / sweep.step <= MAX_RUNS
