"""Formats that can be told by their content, so that a refusal can name the file's real one."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from due_core.errors import InputError
from due_core.readers.registry import NETWORK_READERS

SNIFFED_BYTES = 65_536  # enough to get past the long comment with which SUMO starts a file


class Format(NamedTuple):
    """What a file is, what to do with it, and which of our readers takes it, if any does."""

    name: str
    advice: str = ""  # by default, to use the network reader that takes it
    reader: str | None = None

    def refusal(self, path: Path) -> InputError:
        """The error for such a file where another format is needed."""
        advice = self.advice.replace("FILE", path.name)
        if self.reader is None:
            return InputError(f"{path} is {self.name}, which cannot be read; {advice}")
        return InputError(f"{path} is {self.name}; {advice}")


_LINKS = "network=csv needs the columns from, to, capacity, and free_flow_time or length and speed"
_GIS = (
    "for a network, use network=gis; for another table, save the layer as CSV in a GIS, or with "
    "`ogr2ogr -f CSV -lco GEOMETRY=AS_WKT table.csv FILE`"
)
_AS_TABLE = "save the table as CSV or .xlsx"
_UNPACK = "unpack it first, or pack it with gzip or zip"

_SHAPEFILE = Format("a shapefile", _GIS)
_WORKBOOK = Format("a workbook", "give it the ending .xlsx, and read it as a table", "workbook")
_OPEN_DOCUMENT = Format("a workbook", "give it the ending .ods, and read it as a table", "workbook")
_OSM = Format("an OpenStreetMap file")
_TNTP = Format("a TNTP file", "use network=tntp or demand=trips", "tntp")
PARQUET = Format("a Parquet file", "read it as a table, as with network=csv", "parquet")
GEOPARQUET = Format("a GeoParquet file", _GIS, "gis")
_KML = Format("a KML file", _GIS)

# By a pattern for the first bytes. The first that matches holds.
_BINARY = {
    rb"SQLite format 3\0.{52}GP(KG|1\d)": Format("a GeoPackage", _GIS),
    rb"SQLite format 3\0": Format("an SQLite database", _GIS),
    rb"\0\0\x27\x0a\0{20}": _SHAPEFILE,
    # A version, a date, two sizes, and two bytes that are always 0.
    rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\0\0": Format(
        "a dBase table, such as a shapefile's", "name the .shp file, or " + _AS_TABLE
    ),
    rb"fgb\x03fgb": Format("a FlatGeobuf file", _GIS),
    rb"PAR1[\x00-\x08\x15-\x1f]": PARQUET,
    rb"ARROW1\0|FEA1\0": Format(
        "an Arrow or Feather file",
        "save it as CSV, as with pandas.read_feather('FILE').to_csv('table.csv')",
    ),
    rb"\0\0\0.\x0a\x09OSMHeader|\xff\xe0\x04o5m2": _OSM,
    rb"\x89HDF": Format(
        "an OMX or other HDF5 file",
        "if it holds trips, end its name in .omx for demand=trips",
        "omx",
    ),
    rb"\xd0\xcf\x11\xe0": Format(
        "an Excel workbook", "give it the ending .xls, and read it as a table", "workbook"
    ),
    rb"\0\x01\0\0Standard (Jet|ACE) DB": Format("an Access database", _AS_TABLE),
    rb"\x93NUMPY": Format("a NumPy array", _AS_TABLE),
    rb"\x80[\x04\x05]\x95": Format("a Python pickle", _AS_TABLE),
    rb"MATLAB \d\.\d MAT-file": Format("a MATLAB file", _AS_TABLE),
    rb"%PDF-\d": Format("a PDF document", _AS_TABLE),
    rb"7z\xbc\xaf": Format("a 7-Zip archive", _UNPACK),
    rb"Rar!\x1a": Format("a RAR archive", _UNPACK),
    rb".{257}ustar[\0 ]": Format("a tar archive", _UNPACK),
    rb"BZh\d1AY&SY": Format("a file packed with bzip2", _UNPACK),
    rb"\xfd7zXZ": Format("a file packed with xz", _UNPACK),
    rb"\x28\xb5\x2f\xfd": Format("a file packed with Zstandard", _UNPACK),
}

_JSON_OBJECT = r'\x1e?\{\s*(?=")'
_TEXT = {
    _JSON_OBJECT + r'.*"type"\s*:\s*"Topology"': Format("a TopoJSON file", _GIS),
    _JSON_OBJECT + r'.*"type"\s*:\s*"Feature(Collection)?"': Format("a GeoJSON file", _GIS),
    _JSON_OBJECT + r'.*"geometryType"\s*:\s*"esri': Format("an Esri JSON file", _GIS),
    _JSON_OBJECT + r'.*("osm3s"|"elements"\s*:\s*\[)': _OSM,
    r'(\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[\s*[-\d"]': Format("a JSON file", _AS_TABLE),
    r"\$VISION\b": Format(
        "a PTV Visum file", f"copy the list that you need into a workbook. {_LINKS}"
    ),
    r"(c\b[^\n]*\n\s*)*t +(nodes|links|matrices)\b[^,\n]*\n\s*[acd][* ]": Format(
        "an Emme transaction file", f"export the table as CSV. {_LINKS}"
    ),
    r"version https://git-lfs": Format("a Git LFS pointer", "fetch the file with `git lfs pull`"),
    r"[<~].*<END OF METADATA>": _TNTP,
}

_SUMO_TO_CSV = "convert it with SUMO's tools/xml/xml2csv.py"
_BY_ROOT_ELEMENT = {
    "osm": _OSM,
    "osmChange": _OSM,
    "network": Format("a MATSim network"),
    **dict.fromkeys(
        ("population", "plans"),
        Format("a MATSim population", "count its trips by origin and destination, as CSV"),
    ),
    "net": Format("a SUMO network"),
    **dict.fromkeys(
        ("edges", "nodes"),
        Format(
            "one of SUMO's plain XML files",
            "build a .net.xml from them with netconvert, and use network=sumo",
        ),
    ),
    **dict.fromkeys(("routes", "trips"), Format("a SUMO file of routes", _SUMO_TO_CSV)),
    "graphml": Format(
        "a GraphML file", f"save its edges as CSV, as from osmnx.graph_to_gdfs. {_LINKS}"
    ),
    "OpenDRIVE": Format("an OpenDRIVE file", f"export its roads as CSV. {_LINKS}"),
    "kml": _KML,
    "gpx": Format("a GPX file", _GIS),
    "FeatureCollection": Format("a GML file", _GIS),
    "Workbook": Format("an XML spreadsheet of Excel 2003", _AS_TABLE),
    **dict.fromkeys(
        ("html", "HTML", "table"),
        Format("a web page", f"download the file itself and not its page, or {_AS_TABLE}"),
    ),
}
_OTHER_XML = Format("an XML file", _AS_TABLE)
_XML_PROLOGUE = re.compile(r"<\?.*?\?>\s*|<!--.*?-->\s*|<!(?i:DOCTYPE)[^>]*>\s*", re.DOTALL)
_XML_ELEMENT = re.compile(r"<(?:\w+:)?(\w+)[\s>/]")

# By a pattern for the name of a file in an archive or a folder. The first that matches holds.
_BY_MEMBER = {
    r"xl/workbook\.(xml|bin)": _WORKBOOK,
    r"word/document\.xml": Format("a Word document", _AS_TABLE),
    r"content\.xml": _OPEN_DOCUMENT,
    # Ours come before the layers that may lie beside them.
    r"(.*/)?(link|node|demand)\.(csv(\.gz|\.zip)?|xlsx)": None,
    r".*\.gdbtable": Format("an Esri file geodatabase", _GIS),
    r".*\.shp": Format("a shapefile's folder or archive", _GIS),
    r"project_database\.sqlite": Format("an AequilibraE project", _GIS),
    r"doc\.kml": _KML,
}


def format_by_content(start: bytes) -> Format | None:
    """The format of a file that starts with these bytes. None if it may be a plain table."""
    for signature, known in _BINARY.items():
        if re.match(signature, start, re.DOTALL):
            return _with_reader(known)
    # The marks of text formats are ASCII, which UTF-16 and UTF-32 only pad with zeros.
    text = start.replace(b"\0", b"").decode("ascii", "ignore").lstrip().replace("\r", "")
    for pattern, known in _TEXT.items():
        if re.match(pattern, text, re.DOTALL):
            return _with_reader(known)
    return _with_reader(_xml_format(text))


def format_by_members(names: Sequence[str]) -> Format | None:
    """The format of an archive or a folder that holds files of these names."""
    for pattern, known in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, name, re.IGNORECASE) for name in names):
            return _with_reader(known)
    return None


def _with_reader(known: Format | None) -> Format | None:
    """Point to the network reader that takes a format, if one is registered."""
    if known is None:
        return None
    for name, reader in NETWORK_READERS.items():
        if known.name in reader.takes:
            return Format(known.name, advice=known.advice or f"use network={name}", reader=name)
    return known


def _xml_format(text: str) -> Format | None:
    position = 0
    while prologue := _XML_PROLOGUE.match(text, position):
        position = prologue.end()
    root = _XML_ELEMENT.match(text, position)
    # A table's title or a TNTP tag may be in angle brackets too, but is never closed.
    if root and (position > 0 or "</" in text or "/>" in text):
        return _BY_ROOT_ELEMENT.get(root[1], _OTHER_XML)
    return None
