"""A file in a format that its reader does not take is named for what it is."""

import bz2
import gzip
import shutil
import struct

import numpy as np
import pytest
from pyogrio import raw

import due_core as dc

OSM = b'<?xml version="1.0"?>\n<osm version="0.6"><node id="1" lat="1" lon="1"/></osm>'
MATSIM = '<?xml version="1.0"?>\n<!DOCTYPE network SYSTEM "network_v2.dtd">\n<network></network>'
CONTENTS = {
    "MATSim network": gzip.compress(MATSIM.encode("utf-16")),
    "SUMO network": b'<?xml version="1.0"?>\n<!-- <configuration/> -->\n<net version="1"></net>',
    "Feather": b"ARROW1\0\0",
    "SQLite": b"SQLite format 3\0" + bytes(100),
    "Visum": b"$VISION\n$LINK:NO;FROMNODENO;TONODENO\n1;1;2\n",
    "JSON file": b'[{"from": 1, "to": 2}]',
    "web page": b"<!DOCTYPE html>\n<html></html>",
}


@pytest.mark.parametrize("name", CONTENTS)
def test_every_reader_names_the_format(write, name):
    path = write("data", CONTENTS[name])
    for reader in ("csv", "tntp", "gmns", "osm"):
        with pytest.raises(dc.InputError, match=name):
            dc.read_network(path, reader)
    network = dc.read_network(write("links.csv", "from,to,time,capacity\n1,2,1,60\n"))
    for ending in ("csv", "xlsx", "omx"):
        with pytest.raises(dc.InputError, match=name):
            dc.read_trips(write(f"trips.{ending}", CONTENTS[name]), network)


@pytest.mark.parametrize(
    ("written", "given", "name"),
    [
        ("roads.gpkg", "roads.gpkg", "GeoPackage"),
        ("roads.geojson", "roads.geojson", "GeoJSON"),
        ("roads.fgb", "roads.fgb", "FlatGeobuf"),
        ("roads.shp", "roads.shp", "shapefile"),
        ("roads.shp", ".", "shapefile"),
        ("roads.shp", "../roads.zip", "shapefile"),
    ],
)
def test_a_gis_layer_is_pointed_to_its_reader(tmp_path, written, given, name):
    (folder := tmp_path / "layer").mkdir()
    line = np.array([struct.pack("<BII4d", 1, 2, 2, 10, 50, 10, 51)], object)
    options = {"geometry_type": "LineString", "crs": "EPSG:4326"}
    raw.write(str(folder / written), line, [np.array([900])], ["capacity"], **options)
    shutil.make_archive(tmp_path / "roads", "zip", folder)
    path = (folder / given).resolve()
    with pytest.raises(dc.InputError, match=f"{name}.*network=gis.*ogr2ogr"):
        dc.read_network(path, "csv")
    assert dc.read_network(path, default_speed=50).n_links == 2


@pytest.mark.parametrize("content", [OSM, bz2.compress(OSM), b"\0\0\0\x0d\x0a\x09OSMHeader"])
def test_a_map_that_is_given_as_a_table(write, content):
    with pytest.raises(dc.InputError, match="is an OpenStreetMap file; use network=osm"):
        dc.read_network(write("links.csv", content), "csv")


@pytest.mark.parametrize("title", ["<network> of 2024", "{draft}", "[1] Survey", "PAR1 links"])
def test_a_title_does_not_make_a_table_another_format(write, title):
    path = write("links.csv", f"{title}\nfrom,to,time,capacity\n1,2,1,60\n")
    assert dc.read_network(path).n_links == 1
