"""The tables of keys in the manual, made from the keys' declarations.

After a change to a declaration, run ``python -m sweep.config.reference docs/config.md``.
"""

import argparse
import json
from pathlib import Path

from sweep.config.schema import OPTIONS, all_declarations
from sweep.config.schema.declaration import Role

_HEADER = ["| Key | Default | For | Meaning |", "| --- | --- | --- | --- |"]
_START = "<!-- The keys of {}, written by python -m sweep.config.reference docs/config.md -->\n"
_END = "<!-- End of the written table -->\n"


def with_tables(page: str) -> str:
    """A page's text, with today's tables between their marks."""
    for subject, of_controls in (("a run", False), ("a sweep", True)):
        start = _START.format(subject)
        before, _, rest = page.partition(start)
        _, end, after = rest.partition(_END)
        if not end:
            raise ValueError(f"the page lacks the lines {start.strip()} and {_END.strip()}")
        page = f"{before}{start}\n{_table(of_controls)}\n\n{end}{after}"
    return page


def _table(of_controls: bool) -> str:
    """A row for each key, or several where its options differ in default or meaning."""
    options_by_row: dict[tuple[str, str, str], list[str]] = {}
    for name, option, key in all_declarations():
        if not key.meaning or (key.role is Role.CONTROL) != of_controls:
            continue
        default = json.dumps(None if key.default_from else key.default).strip('"')
        options = options_by_row.setdefault((name, default, key.meaning), [])
        if option is not None:
            options.append(option)

    lines = list(_HEADER)
    for (name, default, meaning), options in options_by_row.items():
        group = name.partition(".")[0]
        if len(options) == len(OPTIONS.get(group, ())):
            lines.append(f"| `{name}` | `{default}` | | {meaning} |")
        else:
            lines.append(f"| `{name}` | `{default}` | {', '.join(sorted(options))} | {meaning} |")
    return "\n".join(lines)


def main() -> None:
    """Rewrite the tables of the page that the command line names."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("page", type=Path)
    page = parser.parse_args().page
    page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
