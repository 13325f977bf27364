"""What the hash of a script's plug-in covers, and what it admits to missing."""

import pytest

from sweep.config.fingerprint import examine

USES_VALUE = """
import collections, functools, re
class Table(dict):
    pass
def with_unit(unit):
    table = Table(a=1)
    table.unit = unit
    return table
VALUE = {}
def plug_in():
    return VALUE
"""


def examined(script):
    scope = {"__name__": "__main__"}
    exec(script, scope)
    return examine(scope["plug_in"])


@pytest.mark.parametrize(
    "value",
    [
        "re.compile('a{%d}')",
        "re.compile('a{%d}').search",
        "collections.deque([%d])",
        "collections.defaultdict(lambda: %d)",
        "{'a': %d}.values()",
        "{%d: 'a'}.keys()",
        "functools.partial(max, %d)",
        "with_unit(%d)",
    ],
)
def test_a_global_value_counts_by_its_content(value):
    first, same, other = (examined(USES_VALUE.format(value % number)) for number in (1, 1, 2))
    assert first == same
    assert first.digest != other.digest
    assert not first.doubts


def test_a_module_that_is_imported_inside_a_function_counts(write, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    script = "def plug_in():\n    import my_minutes\n    return my_minutes.MINUTES"
    digests = []
    for minutes in (2, 2, 20):
        write("my_minutes.py", f"MINUTES = {minutes}")
        digests.append(examined(script).digest)
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.parametrize(
    ("script", "doubt"),
    [
        (USES_VALUE.format("(k for k in range(3))"), "a value of the type generator"),
        ("def plug_in():\n    return open('limits.csv').read()", "the file limits.csv"),
        ("import os\ndef plug_in():\n    return os.getenv('LIMIT')", "environment variables"),
    ],
)
def test_what_cannot_be_hashed_is_named(script, doubt):
    assert examined(script).doubts == (doubt,)


def test_a_built_in_function_under_another_name_counts():
    first, other = (examined(USES_VALUE.format(name)) for name in ("bin", "min"))
    assert first.digest != other.digest
