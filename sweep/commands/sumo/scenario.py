"""The files of a scenario: the configuration, the network, the vehicles and the incidents."""

import math
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import pandas as pd
import xarray as xr

from sweep.analysis.vehicles import whole_vehicles
from sweep.commands.sumo.network import add, as_xml, net_file
from sweep.commands.sumo.roads import TOP_SPEED, Road, Roads
from sweep.errors import SweepError

_CAR_SHARE = 0.75  # of its spacing in a queue; the rest is the gap
_SHORTEST_PHASE = 0.001  # s, which is what SUMO's clock can tell apart
_FOR_EVER = 1e9  # s

# Without teleports, a gridlock would run for ever. SUMO stops after so many times the run's own
# last arrival, plus some minutes.
_END_FACTOR = 5
_END_MARGIN = 60

# The gates set the headways. A queue fills its road, lane by lane, and then blocks others.
MESO_OPTIONS = {
    "meso-tauff": 0.001,
    "meso-taufj": 0.001,
    "meso-taujf": 0.001,
    "meso-taujj": 0.001,
    "meso-jam-threshold": 1,
    "meso-edgelength": 1_000_000,
    "meso-lane-queue": "true",
    "meso-junction-control": "true",  # for the lights that close roads
}
_OPTIONS = {
    "mesosim": "true",
    "time-to-teleport": -1,
    "duration-log.statistics": "true",
    "no-step-log": "true",
}


class Scenario(NamedTuple):
    """The configuration, the files that it names, and words on what they hold and assume."""

    configuration: bytes
    files: dict[Path, bytes]
    summary: str
    assumed: list[str]


def scenario_of(run: xr.Dataset, file: Path) -> Scenario:
    """A run as the scenario whose configuration is to be `file`."""
    traffic = run.due.traffic
    vehicles = whole_vehicles(run)
    if vehicles.empty:
        raise SweepError("no whole vehicle travels in this run, so SUMO would have nothing to do")
    roads = Roads(run, traffic)
    roads.check_capacities(set().union(*vehicles["route"]))
    timed = [road for road in roads.by_link.values() if len(road.service.rates) > 1]

    # SUMO reads commas, per cent signs and more in a file's name as its own syntax.
    stem = re.sub(r"[^\w.-]", "_", file.stem)
    inputs = {
        "net-file": (f"{stem}.net.xml", net_file(roads)),
        "route-files": (f"{stem}.rou.xml", as_xml(_routes(roads, vehicles))),
        "additional-files": (f"{stem}.add.xml", as_xml(_incidents(roads, timed))),
    }
    options: dict[str, object] = {option: name for option, (name, _) in inputs.items()}
    options["end"] = 60 * math.ceil(_END_FACTOR * traffic.end + _END_MARGIN)
    configuration = Element("configuration")
    for option, value in (options | _OPTIONS | MESO_OPTIONS).items():
        add(configuration, option, {"value": value})

    n_roads = int(traffic.way_back.is_road[list(roads.by_link)].sum())
    summary = f"{len(vehicles):,} vehicles on {n_roads:,} links"
    if timed:
        summary += f", {len(timed):,} of them with incidents,"
    files = {file.with_name(name): content for name, content in inputs.values()}
    credit = run.attrs.get("credit")
    if credit:
        network = file.with_name(inputs["net-file"][0])
        words = re.sub(r"[^\w©,.()]+", " ", credit)  # a comment cannot hold every character
        files[network] += f"<!-- Map data {words} -->\n".encode()
    return Scenario(as_xml(configuration), files, summary, roads.assumed)


def _routes(roads: Roads, vehicles: pd.DataFrame) -> Element:
    """A type for each kind of traffic, each distinct route, and the vehicles in their order."""
    root = Element("routes")
    car = {
        "length": _CAR_SHARE * roads.spacing,
        "minGap": (1 - _CAR_SHARE) * roads.spacing,
        "maxSpeed": TOP_SPEED,
        "speedDev": 0,
    }
    for kind in vehicles["kind"].unique():
        add(root, "vType", {"id": kind} | car)
    route_ids = {}
    for number, links in enumerate(dict.fromkeys(vehicles["route"]), 1):
        route_ids[links] = number
        along = [roads.by_link[link] for link in links if link in roads.by_link]
        edges = " ".join(f"{road.id} {road.gate}" for road in along)
        add(root, "route", {"id": number, "edges": f"{edges} {along[-1].sink}"})
    for number, vehicle in enumerate(vehicles.itertuples(), 1):
        attributes = {
            "id": number,
            "type": vehicle.kind,
            "route": route_ids[vehicle.route],
            "depart": f"{60 * vehicle.departure:.2f}",
        }
        add(root, "vehicle", attributes)
    return root


def _incidents(roads: Roads, timed: list[Road]) -> Element:
    """A sign for each gate whose capacity changes, and a light's phases for each that closes."""
    root = Element("additional")
    for road in timed:
        starts = [60 * time for time in road.service.times]
        rates = road.service.rates
        if len(road.open_rates) > 1:
            sign = add(root, "variableSpeedSign", {"id": road.gate, "lanes": f"{road.gate}_0"})
            for start, rate in zip(starts, rates, strict=True):
                if rate > 0:
                    speed = roads.gate_speed(road, rate)
                    add(sign, "step", {"time": f"{start:.3f}", "speed": speed})
        if road.is_ever_closed:
            light = add(root, "tlLogic", {"id": road.gate, "programID": "run", "type": "static"})
            for start, end, rate in zip(starts, [*starts[1:], _FOR_EVER], rates, strict=True):
                colour = "O" if rate > 0 else "r"  # off, or red
                duration = f"{max(end - start, _SHORTEST_PHASE):.3f}"
                add(light, "phase", {"duration": duration, "state": colour * road.lanes})
    return root
