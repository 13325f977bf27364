"""Random towns with zones and hazards, and whether their vehicles add up by zone."""

import json
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

import due_core
import sweep.accessor  # noqa: F401
from due_core.model.hazards import Hazards, with_hazards
from sweep.storage.store import to_dataset

TOLERANCE = 1e-9  # as a share of all vehicles

CORNER = np.array([11.0, 48.0])  # longitude and latitude
BLOCK = 0.003  # degrees from one junction to the next


class Outcome(NamedTuple):
    """The largest miscount as a share of all vehicles, and what the zoning put to the test."""

    error: float
    has_stranded: bool
    has_shared_nodes: bool


def random_town(random, side):
    """A crooked grid of streets, some of them missing or one-way."""
    nodes = np.arange(side**2).reshape(side, side)
    first = np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()]
    second = np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()]
    is_kept = random.random(2 * len(first)) < 0.85
    tail = np.r_[first, second][is_kept]
    head = np.r_[second, first][is_kept]
    times = random.uniform(0.3, 1, len(tail))
    network = due_core.Network.from_arrays(tail, head, times, random.uniform(5, 30, len(tail)))
    places = np.column_stack(np.divmod(network.node_ids, side)).astype(float)
    places += random.uniform(-0.3, 0.3, places.shape)
    return replace(network, coordinates=CORNER + BLOCK * places, crs="EPSG:4326")


def random_place(random, side, margin):
    return CORNER + BLOCK * random.uniform(margin, side - 1 - margin, 2)


def random_zones(random, side):
    """Shapes that tile the middle of a town, or circles there that may overlap."""
    centres = [shapely.Point(random_place(random, side, 2.5)) for _ in range(random.integers(2, 9))]
    if random.random() < 0.3:
        return [centre.buffer(BLOCK * random.uniform(0.8, 1.6)) for centre in centres]
    middle = shapely.box(*(CORNER + 1.5 * BLOCK), *(CORNER + (side - 2.5) * BLOCK))
    cells = shapely.voronoi_polygons(shapely.MultiPoint(centres), extend_to=middle)
    return [cell.intersection(middle) for cell in cells.geoms]


def random_hazards(random, side):
    """Circles that close their roads or slow them, most of them for good."""
    count = random.integers(1, 5)
    circles = [
        shapely.Point(random_place(random, side, 0)).buffer(BLOCK * random.uniform(0.5, 2.5))
        for _ in range(count)
    ]
    start = random.uniform(0, 40, count)
    end = np.where(random.random(count) < 0.7, np.inf, start + random.uniform(1, 30, count))
    factor = np.where(random.random(count) < 0.8, 0.0, 0.3)
    return Hazards.from_polygons(circles, start=start, end=end, capacity_factor=factor)


def zoning_outcome(seed):
    """Evacuate a random town, and compare its results by zone with the zones' file."""
    random = np.random.default_rng([seed, 6])
    side = int(random.integers(8, 13))
    town = random_town(random, side)
    shapes = random_zones(random, side)
    names = [f"Zone {number}" for number in range(len(shapes))]
    vehicles = random.uniform(1, 600, len(shapes))
    features = [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(shape),
            "properties": {"name": name, "vehicles": count, "start": random.uniform(0, 30)},
        }
        for shape, name, count in zip(shapes, names, vehicles.tolist(), strict=True)
    ]
    is_ordered_out = random.random(len(names)) < 0.7
    is_ordered_out[0] = True
    shadow = float(random.choice([0.0, 0.2]))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "zones.geojson")
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        network, demand = due_core.evacuate_area(
            town,
            path,
            zones=np.array(names)[is_ordered_out].tolist(),
            shadow=shadow,
            duration=random.uniform(5, 40),
            shape=str(random.choice(["rayleigh", "uniform", "logistic"])),
        )
    network = with_hazards(network, random_hazards(random, side))
    ds = float(random.choice([0.5, 1.0, 2.0]))
    run = to_dataset(due_core.solve(network, demand, ds, steps_by="arrival"), {})

    zones = run.due.zone_frame().loc[names]
    wanted = vehicles * np.where(is_ordered_out, 1.0, shadow)
    miscounts = [
        *(zones["vehicles"] + zones["stranded_vehicles"] - wanted),
        zones["vehicles"].sum() - run.attrs["vehicles"],
        zones["stranded_vehicles"].sum() - run.attrs["stranded_vehicles"],
    ]
    error = float(np.abs(miscounts).max() / wanted.sum())
    return Outcome(error, run.attrs["stranded_vehicles"] > 0, "share_home" in run)
