"""The built-in readers of networks.

A reader is a module with a function ``read(path, notes, *, origin, ...)`` that returns a
`Network`. Its further keywords are its options, and it appends to `notes` what it assumed or set
aside. One entry in `NETWORK_READERS` makes it known.
"""

from typing import NamedTuple


class NetworkReader(NamedTuple):
    """Where a reader is, and which files are for it.

    Attributes
    ----------
    module
        Imported only when it is used, since a format may need a large library.
    endings
        The endings of file names that choose this reader, if the content does not tell.
    takes
        The formats that it reads, by their names in `formats.py`, which knows them by content.
        Such a file chooses this reader, and the other readers point to it.
    is_table
        Whether its files have a line for each link, so that their rows count against the limit.
    """

    module: str
    endings: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    is_table: bool = False


# The formats that hold shapes.
LAYER_FORMATS = (
    "a GeoPackage",
    "a shapefile",
    "a shapefile's folder or archive",
    "a GeoJSON file",
    "a TopoJSON file",
    "an Esri JSON file",
    "an Esri file geodatabase",
    "a FlatGeobuf file",
    "a GeoParquet file",
    "a KML file",
    "a GPX file",
    "a GML file",
    "an SQLite database",
    "an AequilibraE project",
)

# By the value of the key `network`.
NETWORK_READERS = {
    "csv": NetworkReader("due_core.readers.csv", is_table=True),
    "gis": NetworkReader(
        "due_core.readers.gis",
        endings=(".gpkg", ".shp", ".geojson", ".fgb", ".sqlite", ".tab", ".mif"),
        takes=LAYER_FORMATS,
    ),
    "matsim": NetworkReader("due_core.readers.matsim", takes=("a MATSim network",)),
    "gmns": NetworkReader("due_core.readers.gmns", is_table=True),
    "osm": NetworkReader(
        "due_core.readers.osm",
        endings=(".osm", ".pbf", ".o5m", ".opl", ".osm.xml"),
        takes=("an OpenStreetMap file",),
    ),
    "sumo": NetworkReader(
        "due_core.readers.sumo", endings=(".net.xml",), takes=("a SUMO network",)
    ),
    "tntp": NetworkReader("due_core.readers.tntp", endings=(".tntp",), is_table=True),
}
