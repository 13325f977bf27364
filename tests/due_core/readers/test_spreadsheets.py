"""A blank is not a missing value: errors, formulas, merged and hidden cells, and OMX's mark."""

import io
import zipfile

import h5py
import numpy as np
import pytest
import xlsxwriter
import xlwt

import due_core as dc
from tests.helpers import warnings_of

DEMAND = [["destination", "start", "end", "vehicles"], ["B", 10, 20, 100], ["C", "", "", 50]]
LINKS = "from,to,time,capacity\n1,2,1,600\n1,3,1,600\n2,1,1,600\n3,1,1,600\n"
ERROR = object()


def xlsx(rows, merged=(), hidden_row=None, hidden_column=None):
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet("Plan")
        for top, left, bottom, right in merged:
            sheet.merge_range(top, left, bottom, right, "")
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if cell is ERROR:
                    sheet.write_formula(row, column, "=NA()", None, "#N/A")
                elif isinstance(cell, tuple):
                    sheet.write_formula(row, column, cell[0], None, cell[1])
                else:
                    sheet.write(row, column, cell)
        if hidden_row is not None:
            sheet.set_row(hidden_row, options={"hidden": True})
            sheet.set_column(hidden_column, hidden_column, options={"hidden": True})
    return data.getvalue()


def xls(rows, merged=(), hidden_row=None, hidden_column=None):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Plan", cell_overwrite_ok=True)
    for top, left, bottom, right in merged:
        sheet.merge(top, bottom, left, right)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is ERROR:
                sheet.row(row).set_cell_error(column, 0x2A)
            elif cell != "":
                sheet.write(row, column, cell)
    if hidden_row is not None:
        sheet.row(hidden_row).hidden = True
        sheet.col(hidden_column).hidden = True
    book.save(data := io.BytesIO())
    return data.getvalue()


def ods(rows, merged=(), hidden_row=None, hidden_column=None):
    spans = {
        (top, left): f' table:number-rows-spanned="{bottom - top + 1}"'
        f' table:number-columns-spanned="{right - left + 1}"'
        for top, left, bottom, right in merged
    }
    hidden = ' table:visibility="collapse"'
    xml = ""
    if hidden_column is not None:
        xml += f'<table:table-column table:number-columns-repeated="{hidden_column}"/>'
        xml += f"<table:table-column{hidden}/>"
    for row, cells in enumerate(rows):
        xml += f"<table:table-row{hidden if row == hidden_row else ''}>"
        for column, cell in enumerate(cells):
            kind = f'office:value-type="float" office:value="{cell}"'
            if cell is ERROR:
                cell = "#N/A"
                kind = 'table:formula="of:=NA()" office:value-type="string" office:string-value=""'
            elif isinstance(cell, tuple):
                xml += f'<table:table-cell table:formula="of:{cell[0]}"/>'
                continue
            elif isinstance(cell, str):
                kind = 'office:value-type="string"' if cell else ""
            span = spans.get((row, column), "")
            xml += f"<table:table-cell {kind}{span}><text:p>{cell}</text:p></table:table-cell>"
        xml += "</table:table-row>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="Plan">{xml}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


@pytest.fixture(params=[xlsx, xls, ods])
def book(request, write):
    def write_book(rows, **layout):
        return write(f"book.{request.param.__name__}", request.param(rows, **layout))

    return write_book


def groups(demand):
    return list(zip(demand.destination, demand.start, demand.end, demand.vehicles, strict=True))


def test_a_merged_cell_holds_for_its_range(book):
    demand = dc.read_demand(book(DEMAND, merged=[(1, 1, 2, 1), (1, 2, 2, 2)]))
    assert groups(demand) == [("B", 10, 20, 100), ("C", 10, 20, 50)]
    assert "B2:B3" in " ".join(demand.notes)
    assert warnings_of(demand) == ""


def test_cells_that_are_merged_for_their_looks_count_once(book):
    rows = [
        ["Match day", "", "", "", ""],
        ["destination", "Window", "", "vehicles", ""],
        ["", "start", "end", "", ""],
        ["B", 10, 20, 100, ""],
        ["", "", "", "", ""],
        ["# counted in May", "", "", "", ""],
    ]
    header = [(0, 0, 0, 4), (1, 0, 2, 0), (1, 1, 1, 2), (1, 3, 2, 4)]
    tall_row = [(3, 0, 4, 0), (3, 1, 4, 1), (3, 2, 4, 2), (3, 3, 4, 4)]
    demand = dc.read_demand(book(rows, merged=[*header, *tall_row, (5, 0, 5, 4)]))
    assert groups(demand) == [("B", 10, 20, 100)]
    assert warnings_of(demand) == ""


def test_hidden_rows_and_columns_are_read_and_noted(book):
    demand = dc.read_demand(book([*DEMAND[:2], ["C", 0, 5, 50]], hidden_row=2, hidden_column=3))
    assert demand.vehicles.tolist() == [100, 50]
    assert "1 row is hidden (3)" in " ".join(demand.notes)
    assert "1 column is hidden (D)" in " ".join(demand.notes)


def test_an_error_is_refused_only_where_it_changes_the_result(book):
    def network(header):
        return dc.read_network(book([["from", "to", "time", "cap", header], [1, 2, 1, 600, ERROR]]))

    with pytest.raises(dc.InputError, match=r"lanes has the spreadsheet error #N/A .* Plan!E2"):
        network("lanes")
    assert "#N/A in cell Plan!E2" in warnings_of(network("name"))
    assert warnings_of(network("surveyor")) == ""


@pytest.mark.parametrize(("writer", "stored"), [(xlsx, ""), (xlsx, 0), (ods, "")])
def test_a_formula_without_a_result_is_refused(write, writer, stored):
    rows = [DEMAND[0], ["B", 10, 20, ("=2*50", stored)]]
    with pytest.raises(dc.InputError, match="a formula with no stored value in cell Plan!D2"):
        dc.read_demand(write(f"book.{writer.__name__}", writer(rows)))


def test_a_formula_s_result_is_read(write):
    path = write("book.xlsm", xlsx([DEMAND[0], ["B", 10, 20, ("=2*50", 100)]]))
    assert dc.read_demand(path).vehicles.tolist() == [100]


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#DIV/0!", "#NV", "#¡VALOR!", "Err:502"])
def test_an_error_that_was_saved_to_csv_is_no_blank(write, error):
    path = write("links.csv", f"from,to,time,capacity,closed\n#1,2,1,600,\n2,3,1,600,{error}\n")
    with pytest.raises(dc.InputError, match="line 3: the column closed has the spreadsheet error"):
        dc.read_network(path)


@pytest.mark.parametrize(
    ("mark", "kind"), [(99999, "i4"), (-1, "f8"), (np.nan, "f8"), (1e20, "f4")]
)
def test_omx_cells_that_are_marked_as_missing_hold_no_trips(write, tmp_path, mark, kind):
    with h5py.File(path := tmp_path / "trips.omx", "w") as file:
        file["data/am"] = np.array([[0, 42, mark], [0, 0, 0], [mark, 0, 0]], kind)
        file["data/am"].attrs["NA"] = mark
    demand = dc.read_trips(path, dc.read_network(write("links.csv", LINKS)))
    assert demand.vehicles.tolist() == [42]
    assert "2 cells are marked as missing" in " ".join(demand.notes)


@pytest.mark.parametrize(
    ("head", "from_zone_1", "warns"),
    [
        (",1,2", 10, False),
        ("O/D,1,2", 10, False),
        ("origin,1,2", 10, False),
        ("to\\from,1,2", 5, False),
        ("Destination / Origin,1,2", 5, False),
        ("ToZone\\FromZone,1,2", 5, False),
        ("from → to,1,2", 10, False),
        ("from → / to ↓,1,2", 5, False),
        ("Sum of trips,Origin,\nDestination,1,2", 5, False),
        ("origin,1,2\ndestination,,", 5, False),
        ("destination,1,2\norigin,,", 10, False),
        ("destination,1,2", 5, True),
        ("To From,1,2", 10, True),
    ],
)
def test_a_matrix_s_labels_say_which_way_it_runs(write, head, from_zone_1, warns):
    network = dc.read_network(write("links.csv", LINKS), origin=1)
    demand = dc.read_trips(write("trips.csv", f"{head}\n1,0,10\n2,5,0\n"), network)
    assert demand.vehicles.tolist() == [from_zone_1]
    assert bool(warnings_of(demand)) == warns


@pytest.mark.parametrize(("cell", "is_noted"), [("n/a", True), ("NaN", True), ("", False)])
def test_a_matrix_s_missing_cells_are_counted(write, cell, is_noted):
    network = dc.read_network(write("links.csv", LINKS), origin=1)
    demand = dc.read_trips(write("trips.csv", f"from/to,1,2\n1,-,10\n2,{cell},-\n"), network)
    assert demand.vehicles.tolist() == [10]
    assert (f"1 cells are marked as missing ({cell})" in str(demand.notes)) == is_noted


def test_a_matrix_with_merged_labels_above_and_beside_it(book, write):
    rows = [["", "", "From", ""], ["", "", 1, 2], ["To", 1, 0, 10], ["", 2, 5, 0]]
    network = dc.read_network(write("links.csv", LINKS), origin=1)
    demand = dc.read_trips(book(rows, merged=[(0, 2, 0, 3), (2, 0, 3, 0)]), network)
    assert demand.vehicles.tolist() == [5]
    assert warnings_of(demand) == ""
