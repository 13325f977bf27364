"""Workbooks, archives and OMX files, whole and damaged."""

import datetime
import gzip
import io
import random
import zipfile

import numpy as np
import pytest
import xlsxwriter

import due_core as dc
from due_core.readers import containers
from tests.helpers import warnings_of

LINKS = [["from", "to", "time", "capacity"], [1, 2, 1.125, 1800], [1, 3, 2, 600]]
NODES = [["node_id", "x", "y"], [1, 0, 0], [2, 1, 0], [3, 0, 1]]
GMNS = [["from", "to", "length", "free_speed", "capacity"], [1, 2, 1.125, 60, 1800]]
GMNS += [[1, 3, 2, 60, 600]]


def text(rows):
    return "\n".join(",".join(map(str, row)) for row in rows).encode()


def workbook(**sheets):
    with xlsxwriter.Workbook(data := io.BytesIO(), {"default_date_format": "hh:mm"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number + 1, 1, row)
    return data.getvalue()


def zipped(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


FILES = {
    "links.xlsx": workbook(About=[["Survey of 2024"]], Links=LINKS),
    "links.csv.gz": gzip.compress(text(LINKS)),
    "links.zip": zipped({"a/links.csv": text(LINKS), "__MACOSX/a/._links.csv": b"\0"}),
    "town.zip": zipped({"town/Link.csv": text(GMNS), "town/node.csv": text(NODES)}),
    "a_net.tntp.gz": gzip.compress(b"<END OF METADATA>\n1 2 1800 1 1.125 ;\n1 3 600 2 2 ;"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_container_gives_the_same_network(write, name):
    network = dc.read_network(write(name, FILES[name]), origin=1)
    assert (network.node_ids.tolist(), warnings_of(network)) == ([1, 2, 3], "")
    assert network.free_flow_time == pytest.approx([1.125, 2])
    assert network.capacity == pytest.approx([30, 10])


def test_sheets_are_chosen_by_their_key(write):
    path = write("town.xlsx", workbook(Old=LINKS[:2], New=LINKS, Places=NODES))
    with pytest.raises(dc.InputError, match=r"Old, New, Places; choose one with network\.sheet"):
        dc.read_network(path)
    with pytest.raises(dc.InputError, match="no sheet 'Newer'"):
        dc.read_network(path, sheet="Newer")
    with pytest.raises(dc.InputError, match="is no workbook"):
        dc.read_network(write("links.csv", text(LINKS)), sheet="New")
    network = dc.read_network(path, sheet="new", nodes_sheet="Places")
    assert network.coordinates.tolist() == [[0, 0], [1, 0], [0, 1]]


def test_a_workbook_s_own_clock_times(write):
    times = [datetime.time(17, 30), datetime.time(17, 50)]
    path = write("d.xlsx", workbook(D=[["destination", "start", "end", "veh"], ["007", *times, 9]]))
    demand = dc.read_demand(path, clock_zero="17:00")
    assert (demand.destination[0], demand.start[0], demand.end[0]) == ("007", 30, 50)


def test_a_matrix_anywhere_on_its_sheet(write):
    network = dc.read_network(write("links.csv", text(LINKS)), origin=1)
    path = write("t.xlsx", workbook(Trips=[["zone", 1, 2], [1, 0, 7], [2, 4, 0]]))
    assert dc.read_trips(path, network).vehicles.tolist() == [7]


def test_a_file_of_several_in_an_archive_is_named(write):
    path = write("both.zip", zipped({"a.csv": text(LINKS), "b.csv": text(LINKS[:2])}))
    with pytest.raises(dc.InputError, match=r"holds 2 files; name one, as .*both\.zip/a\.csv"):
        dc.read_network(path)
    assert dc.read_network(path / "b.csv").n_links == 1


@pytest.mark.parametrize("name", ["big.csv.gz", "big.zip", "big.xlsx"])
def test_the_size_limit_applies_to_the_unpacked_content(write, monkeypatch, name):
    monkeypatch.setattr(containers, "MAX_FILE_BYTES", 200_000)
    content = text(LINKS) + b" " * 300_000
    path = write(name, gzip.compress(content) if "gz" in name else zipped({"a.csv": content}))
    with pytest.raises(dc.InputError, match="unpacks to more than 200,000 bytes"):
        dc.read_network(path)


@pytest.fixture
def omx(tmp_path):
    import openmatrix

    with openmatrix.open_file(path := tmp_path / "trips.omx", "w") as file:
        file["am"], file["pm"] = np.arange(9.0).reshape(3, 3), np.ones((3, 3))
        file.create_mapping("taz", [3, 1, 2])
    return path


def test_omx(write, omx):
    network = dc.read_network(write("links.csv", text(LINKS)), origin=1)
    with pytest.raises(dc.InputError, match=r"has am, pm to choose from; set demand\.matrix"):
        dc.read_trips(omx, network)
    demand = dc.read_trips(omx, network, matrix="am")
    assert dict(zip(demand.destination, demand.vehicles, strict=True)) == {3: 3, 2: 5}


@pytest.mark.parametrize("name", [*FILES, "trips.omx"])
def test_damaged_files_give_a_clear_error(write, omx, name):
    network = dc.read_network(write("links.csv", text(LINKS)), origin=1)
    whole, chance = FILES.get(name) or omx.read_bytes(), random.Random(1)

    def read(data):
        if name in FILES:
            return dc.read_network(write(name, bytes(data))).capacity.sum()
        return dc.read_trips(write("cut.omx", bytes(data)), network, matrix="am").vehicles.sum()

    for share in (0, 0.1, 0.5, 0.9):
        with pytest.raises(dc.InputError):
            read(whole[: int(share * len(whole))])
    for _ in range(60 * (name in FILES)):  # HDF5 has no checksums, and archives have
        data = bytearray(whole)
        data[chance.randrange(len(data))] ^= 1 << chance.randrange(8)
        try:
            found = read(data)
        except dc.InputError:
            continue
        assert found == 40
