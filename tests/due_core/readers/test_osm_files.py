"""The same map gives the same network, in any order, container and name."""

import bz2
import gzip
import json
import random
import re
import zipfile

import numpy as np
import osmium
import pytest

import due_core as dc
from tests.helpers import helsinki, warnings_of

NODES = '<node id="1" lon="8.5" lat="47"/><node id="2" lon="8.5" lat="47.01"/>'
ENDS = '<nd ref="1"/><nd ref="2"/>'
PRIMARY = '<tag k="highway" v="primary"/>'
ROAD = f'<way id="7">{ENDS}{PRIMARY}</way>'
BYPASS = '<node id="3" lon="8.6" lat="47"/><way id="8" {}><nd ref="1"/><nd ref="3"/>{}</way>'


def xml(*elements):
    return f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(elements)}</osm>'.encode()


def assert_same(network, expected):
    fields = "node_ids tail head free_flow_time capacity coordinates link_names lanes edge_nodes"
    for name in fields.split():
        np.testing.assert_array_equal(getattr(network, name), getattr(expected, name), name)
    np.testing.assert_equal(network.shapes, expected.shapes)


@pytest.fixture(scope="module")
def helsinki_lines(tmp_path_factory):
    """The extract's nodes and ways, one on each line."""
    path = tmp_path_factory.mktemp("map") / "helsinki.opl"
    with osmium.SimpleWriter(path) as writer:
        osmium.apply(osmium.io.Reader(helsinki(), osmium.osm.NODE | osmium.osm.WAY), writer)
    return path.read_bytes().splitlines(keepends=True)


@pytest.mark.parametrize(("name", "repeats"), [("a.pbf", 0), ("a.pbf", 5000), ("a.osm", 5000)])
def test_helsinki_in_any_order(helsinki_lines, tmp_path, name, repeats):
    generator = random.Random(1)
    lines = helsinki_lines + generator.sample(helsinki_lines, repeats)
    generator.shuffle(lines)
    content = b"".join(lines)
    with osmium.SimpleWriter(tmp_path / name) as writer:
        osmium.apply(osmium.io.FileBuffer(content, "opl"), writer)
    network = dc.read_network(tmp_path / name)
    assert_same(network, dc.read_network(helsinki()))
    assert not warnings_of(network)


POINTS = [{"lon": 8.5, "lat": 47}, {"lon": 8.5, "lat": 47.01}]
WAY = {"type": "way", "id": 7, "nodes": [1, 2], "tags": {"highway": "primary"}, "geometry": POINTS}
ONE_ROAD = {
    "no ending": xml(NODES, ROAD),
    "gzip": gzip.compress(xml(NODES, ROAD)),
    "bzip2": bz2.compress(xml(NODES, ROAD)),
    "UTF-16": xml(NODES, ROAD).decode().encode("utf-16"),
    "JSON": json.dumps({"elements": [WAY]}).encode(),
    "listed twice": xml(ROAD, NODES, ROAD, NODES),
    "tags and nodes apart": xml(f'<way id="7">{PRIMARY}</way><way id="7">{ENDS}</way>', NODES),
    "coordinates on the way": xml(
        '<way id="7"><bounds minlat="47" minlon="8" maxlat="48" maxlon="9"/>',
        '<center lat="47" lon="8.5"/><nd ref="1" lon="8.5" lat="47"/>',
        f'<nd ref="2" lon="8.5" lat="47.01"/>{PRIMARY}</way>',
    ),
    "deleted in an editor": xml(NODES, ROAD, BYPASS.format("action='delete'", PRIMARY)),
    "invisible": xml(NODES, ROAD, BYPASS.format('visible="false"', PRIMARY)),
    "deleted later": xml(
        '<way id="8" version="2" visible="false"/>',
        BYPASS.format('version="1"', PRIMARY),
        NODES,
        ROAD,
    ),
    "a wall now": xml(
        BYPASS.format('version="2"', '<tag k="barrier" v="wall"/>'),
        BYPASS.format('version="1"', PRIMARY),
        NODES,
        ROAD,
    ),
    "newer versions": xml(
        f'<way id="7" version="3">{ENDS}{PRIMARY}</way>',
        f'<way id="7" version="2">{ENDS}{PRIMARY}<tag k="lanes" v="4"/></way>',
        NODES.replace("<node", '<node version="2"'),
        '<node id="2" version="1" lon="9" lat="48"/>',
    ),
    "a deleted node": xml(
        NODES,
        '<node id="3" action="delete" lon="9" lat="48"/>',
        ROAD.replace('<nd ref="2"/>', '<nd ref="3"/><nd ref="2"/>'),
    ),
}


@pytest.mark.parametrize("variant", ONE_ROAD)
def test_ways_to_save_one_road(write, variant):
    network = dc.read_network(write("map", ONE_ROAD[variant]), "osm")
    assert_same(network, dc.read_network(write("plain.osm", xml(NODES, ROAD))))
    assert network.capacity.tolist() == [20, 20]
    assert not warnings_of(network)


def test_a_map_is_known_by_its_content_and_in_an_archive(write, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.osm", xml(NODES, ROAD))
    for path in (write("export", xml(NODES, ROAD)), tmp_path / "a.zip", tmp_path / "a.zip/a.osm"):
        assert dc.read_network(path).n_links == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (xml(NODES, ROAD, "<remark> query timed out </remark>"), "cut short.*'query timed out'"),
        (json.dumps({"elements": [WAY], "remark": "out of memory"}), "cut short.*out of memory"),
        (xml(NODES, ROAD, ROAD.replace("primary", "trunk")), "7 are listed with different"),
    ],
)
def test_a_doubtful_file_draws_a_warning(write, content, cause):
    assert re.search(cause, warnings_of(dc.read_network(write("map.osm", content))))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (xml(ROAD), "has ways but no nodes"),
        (xml(NODES, "<remark>query timed out</remark>"), "cut short: query timed out"),
        (bz2.compress(xml(NODES, ROAD))[:-20], "damaged or cut"),
        (b'{"type": "FeatureCollection"}', "is a GeoJSON file"),
        (b"no roads here", "is no OpenStreetMap file"),
        (json.dumps({"elements": [], "remark": "out of memory"}), "cut short: out of memory"),
    ],
)
def test_a_file_without_a_map_is_refused(write, content, cause):
    with pytest.raises(dc.InputError, match=cause):
        dc.read_network(write("map.osm", content))
