"""A town of 100,000 links, from its map to the report. Exits 1 if a target is missed.

python -m benchmarks.town [--keep FOLDER]
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import osmium
import psutil
import shapely
import shapely.affinity

import due_core
import sweep
from benchmarks.targets import Targets
from due_core.assignment.compiling import compile_model
from due_core.assignment.models import MODELS

BLOCK = 80.0  # m
RADIUS_IN_BLOCKS = 104
RADIUS = BLOCK * RADIUS_IN_BLOCKS
COUNTRY_BLOCKS = 20  # how far the main roads go on beyond the town
CENTRE = np.array([10.0, 50.0])
METRES_PER_DEGREE = 111_195.0 * np.array([np.cos(np.radians(CENTRE[1])), 1.0])

PEOPLE = 250_000
HOUSES_PER_BLOCK = 3
MISSING_SHARE = 0.15  # of the side streets' blocks, which makes T-junctions and dead ends

# Every so many streets is of a class. The first that fits holds.
CLASSES = {
    36: {"highway": "primary", "maxspeed": "70", "lanes": "4"},
    18: {"highway": "secondary", "maxspeed": "50", "lanes": "2"},
    6: {"highway": "tertiary", "maxspeed": "50"},
    1: {"highway": "residential", "maxspeed": "30"},
}
DISTRICTS = ["East", "Northeast", "North", "Northwest", "West", "Southwest", "South", "Southeast"]


def in_degrees(metres):
    return CENTRE + metres / METRES_PER_DEGREE


def street_tags(line, is_avenue):
    """The tags of the street with a number, which counts from the centre."""
    tags = next(tags for every, tags in CLASSES.items() if line % every == 0)
    side = ("South", "North", "West", "East")[2 * is_avenue + (line >= 0)]
    tags = tags | {"name": f"{side} {abs(line)} {'Avenue' if is_avenue else 'Street'}"}
    if tags["highway"] == "residential" and abs(line) < RADIUS_IN_BLOCKS / 3:
        tags["oneway"] = "yes" if line % 2 else "-1"
    return tags


def streets(random):
    """The ways of a round town, each as its tags and the places of its junctions in a grid."""
    lines = range(-RADIUS_IN_BLOCKS + 1, RADIUS_IN_BLOCKS)
    for is_avenue, line in itertools.product((False, True), lines):
        tags = street_tags(line, is_avenue)
        reach = int(np.sqrt(RADIUS_IN_BLOCKS**2 - line**2))
        if tags["highway"] in ("primary", "secondary"):
            reach += COUNTRY_BLOCKS
        places = [(line, k) if is_avenue else (k, line) for k in range(-reach, reach + 1)]
        has_gaps = tags["highway"] == "residential" and "oneway" not in tags
        share = MISSING_SHARE if has_gaps else 0.0
        gaps = np.flatnonzero(random.random(len(places)) < share).tolist()
        for first, stop in itertools.pairwise([0, *gaps, len(places)]):
            if stop - first > 1:
                yield tags, places[first:stop]


def position(place, random):
    """Where a place of the grid is, in metres. The streets wind, and no two blocks are alike."""
    point = BLOCK * np.array(place, float)
    return point + 120 * np.sin(point[::-1] / 900) + random.uniform(-12, 12, 2)


def write_map(path):
    """Write the streets, and houses along them: flats in the centre, and detached ones outside."""
    random = np.random.default_rng(0)
    roads = list(streets(random))
    places = list(dict.fromkeys(place for _, places in roads for place in places))
    node_ids = {place: number for number, place in enumerate(places, 1)}
    points = [position(place, random) for place in places]
    ways = [(tags, [node_ids[place] for place in places]) for tags, places in roads]

    corners = np.array([(0, 0), (12, 0), (12, 10), (0, 10)])
    junctions = [point for point in points if np.hypot(*point) < RADIUS]
    for junction, plot in itertools.product(junctions, range(HOUSES_PER_BLOCK)):
        is_central = np.hypot(*junction) < RADIUS * random.uniform(0.1, 0.4)
        first = len(points) + 1
        points.extend(junction + np.array([12 + 20 * plot, 15]) + corners)
        tags = {"building": "apartments" if is_central else "house"}
        ways.append((tags, [*range(first, first + len(corners)), first]))

    with osmium.SimpleWriter(path, overwrite=True) as writer:
        for number, location in enumerate(in_degrees(np.array(points)).tolist(), 1):
            writer.add_node(osmium.osm.mutable.Node(id=number, location=tuple(location)))
        for number, (tags, nodes) in enumerate(ways, 1):
            writer.add_way(osmium.osm.mutable.Way(id=number, nodes=nodes, tags=tags))


def write_layer(path, features):
    """Write pairs of a shape in metres and its columns as GeoJSON."""
    listed = []
    for shape, columns in features:
        geometry = shapely.transform(shape, in_degrees).__geo_interface__
        listed.append({"type": "Feature", "geometry": geometry, "properties": columns})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))


def zones():
    """The centre with a fifth of the people, and eight districts round it."""
    centre = shapely.Point(0, 0).buffer(0.3 * RADIUS)
    ring = shapely.Point(0, 0).buffer(1.03 * RADIUS) - centre
    yield centre, {"name": "Centre", "population": PEOPLE // 5}
    half_angle = np.pi / len(DISTRICTS)
    for number, name in enumerate(DISTRICTS):
        angles = half_angle * (2 * number + np.array([-1, 1]))
        rim = 2 * RADIUS * np.column_stack((np.cos(angles), np.sin(angles)))
        yield ring & shapely.Polygon([(0, 0), *rim]), {"name": name, "population": PEOPLE // 10}


def fire():
    """A perimeter every quarter of an hour, from the west until it has a third of the town."""
    for quarter in range(1, 13):
        circle = shapely.Point(-1.1 * RADIUS, 0).buffer(quarter / 12 * 0.65 * RADIUS)
        yield shapely.affinity.scale(circle, xfact=1.6), {"start": 15 + 15 * quarter}


def write_inputs(folder):
    """Write the three files, and return the command's keys."""
    write_map(folder / "town.osm.pbf")
    write_layer(folder / "zones.geojson", zones())
    write_layer(folder / "fire.geojson", fire())
    return [
        *("network=osm", f"network.path={folder / 'town.osm.pbf'}"),
        *("demand=area", f"demand.area={folder / 'zones.geojson'}"),
        f"network.hazard={folder / 'fire.geojson'}",
    ]


def own_memory(process):
    """A process's bytes in memory. On Linux, pages that forks share count once among them all."""
    if psutil.LINUX:
        return process.memory_full_info().pss
    return process.memory_info().rss


def measure(keys):
    """Run the command. Return its wall time, and the peak of all its processes' memory."""
    started = time.perf_counter()
    peak = 0
    with psutil.Popen([sys.executable, "-m", "sweep", *keys]) as driver:
        while driver.poll() is None:
            memory = 0
            for process in (driver, *driver.children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    memory += own_memory(process)
            peak = max(peak, memory)
            time.sleep(0.5)
    if driver.returncode:
        raise subprocess.CalledProcessError(driver.returncode, driver.args)
    return time.perf_counter() - started, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a new folder for the inputs and the results")
    kept = parser.parse_args().keep
    due_core.compile_kernels()
    compile_model(MODELS["one_destination"])
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        folder = kept or Path(scratch, "town")
        folder.mkdir(parents=True)
        out = folder / "out"
        seconds, peak = measure([*write_inputs(folder), f"out={out}"])
        run = sweep.open_run(out)
        targets.add("Links", run.sizes["link"], at_least=100_000)
        targets.add("Links that the fire closes", run.sizes["incident"], at_least=20_000)
        targets.add("Steps", run.sizes["time"], remark=f"solved in {run.attrs['cpu_time']:.0f} s")
        targets.add("From map to report", seconds, "s", at_most=120)
        targets.add("Peak memory of all processes", peak / 1e9, "GB", at_most=4)
        targets.add("The report", (out / "report/index.html").stat().st_size / 1e6, "MB")
    return targets.show()


if __name__ == "__main__":
    sys.exit(main())
