"""Cells in which a spreadsheet failed to work out a value. They are never blanks."""

import re

# Stands in a workbook's text for a formula that was saved without its result.
NO_VALUE = "#UNCALCULATED!"

# Errors as spreadsheets show them and save them to CSV, in any language: #N/A, #REF!, #¡VALOR!,
# Err:502. The workbook reader adds the cell's address in brackets.
_ERROR = re.compile(
    r"(?P<error>#(?i:N/A)|#N/[BD]|#NV|#[¡¿]?[A-ZÀ-Ý][A-ZÀ-Ý/0_]+[!?]|Err:\d{3})"
    r"(?: \((?P<address>.+![A-Z]+\d+)\))?"
)


def is_error(cell: str) -> bool:
    """Whether a cell's text is a spreadsheet's error."""
    return cell.startswith(("#", "Err:")) and _ERROR.fullmatch(cell) is not None


def error_text(error: str, address: str) -> str:
    """The text that stands for an error in a workbook's cell, such as ``#N/A (Plan!E2)``."""
    if not is_error(error):
        error = "#ERROR!"
    return f"{error} ({address})"


def describe_error(cell: str) -> str:
    """Say what is wrong with a cell for which `is_error` holds, and how to mend it."""
    parts = _ERROR.fullmatch(cell)
    assert parts is not None
    place = ""
    if parts["address"]:
        place = f" in cell {parts['address']}"
    if parts["error"] == NO_VALUE:
        return (
            f"a formula with no stored value{place}; recalculate the workbook in a spreadsheet "
            "program and save it, or write the value itself"
        )
    return f"the spreadsheet error {parts['error']}{place}; correct the cell, or empty it"
