"""Overrides in Hydra's grammar, and the values that each one lists."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, RangeSweep

from due_core import InputError
from sweep.results.axes import tidy

MAX_RUNS = 100_000

# Keys whose values are ids, names or paths, to be taken as typed.
TEXT_KEY = re.compile(
    r"(^|[._])(origin|path|out|dir|changes|destinations|links|queue|account|walltime|clock_zero)$"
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


def parse(lines: Sequence[str], loader: ConfigLoader) -> list[Override]:
    """Parse overrides. A dict stands for one override per entry."""
    parser, found = OverridesParser.create(loader), []
    for item in parser.parse_overrides([as_typed(line) for line in lines]):
        value = item.value()
        if isinstance(value, dict) and value and not (item.is_delete() or item.is_hydra_override()):
            entries = _entries(str(item.input_line).partition("=")[2].strip()[1:-1])
            key = str(item.input_line).partition("=")[0]
            found += parse(
                [f"{key}.{name.strip()}={text.strip()}" for name, text in entries], loader
            )
        else:
            found.append(item)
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


def values_of(item: Override, is_group: bool) -> list[Any] | Glob:
    """The values that an override lists. A glob over network.changes is returned as it is."""
    sweep, key = item._value, item.key_or_group
    if not item.is_sweep_override():
        values = [item.value()]
    elif not item.is_discrete_sweep():
        raise InputError(f"{item.input_line}: sweep over a list or a range, not an interval")
    elif getattr(sweep, "tags", None):
        raise InputError(f"{item.input_line}: tags have no effect on a list or a range")
    elif isinstance(sweep, Glob) and not is_group:
        if key != "network.changes":
            raise InputError(f"{item.input_line}: glob is for config groups and network.changes")
        return sweep
    else:
        # Hydra would list a whole range just to shuffle it.
        if isinstance(sweep, RangeSweep) and _is_too_long(sweep):
            raise InputError(f"{item.input_line} makes too many runs; the limit is {MAX_RUNS:,}")
        values = list(item.sweep_iterator(Override._convert_value))
    if not values:
        raise InputError(f"{item.input_line} has no values")
    if is_group and any(isinstance(value, list | dict) for value in values):
        raise InputError(f"{item.input_line}: a run has one {key}; sweep {key}=a,b or its keys")
    # A range adds up rounding errors, and 0.30000000000000004 is meant as 0.3.
    return [tidy(value) if isinstance(value, float) else value for value in values]


def _is_too_long(sweep: RangeSweep) -> bool:
    if not sweep.step:
        raise InputError("the step of a range must not be 0")
    return next(itertools.islice(sweep.range(), MAX_RUNS, None), None) is not None
