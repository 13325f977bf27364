"""The section "Map". This gathers its data, and interactive_map.js draws it with BokehJS."""

import base64
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.clock import queued_roads, queues
from sweep.analysis.geometry import Projection, link_points, metres_per_unit
from sweep.analysis.links import link_figures, link_harm
from sweep.analysis.ranking import Ranking
from sweep.analysis.roads import without_turns
from sweep.analysis.selection import Selection
from sweep.analysis.traffic import Array, Traffic
from sweep.errors import SweepError
from sweep.report import map_areas
from sweep.report.comparison import ScenarioNames
from sweep.report.parts import InteractiveMap, Section
from sweep.storage.store import way_back_of

# A frame is one position of the time slider. Large networks get fewer, to keep the page small.
_MAX_FRAMES = 120
_MIN_FRAMES = 20
_MAX_QUEUE_VALUES = 1_200_000  # frames x queued links in one scenario, which take 3 MB of the page

# A queue is sent in 16 bits, as a share of its link's peak. This level stands for the peak.
_PEAK_LEVEL = 65535

_NO_QUEUE = 1e-6  # vehicles; anything less is rounding error
_TINY_PEAK = 1e-30  # in place of a peak of 0, which could not be divided by

# An incident that lasts until this minute or beyond is shown without an end.
_NEVER = 1e12

_OWN_SCRIPTS = ("map_areas.js", "map_labels.js", "interactive_map.js")

# The types of JavaScript's typed arrays, which are little-endian.
_FLOAT32 = "<f4"
_FLOAT64 = "<f8"
_INT32 = "<i4"
_UINT16 = "<u2"


def interactive_map(
    selection: Selection, ranking: Ranking | None, opened_runs: dict[int, xr.Dataset]
) -> Section:
    """Map the first run that has coordinates, and the other runs that are on the same roads."""
    section = Section("Map")
    with_coordinates = {row: run for row, run in opened_runs.items() if "node_x" in run.coords}
    if not with_coordinates:
        return section
    first = next(iter(with_coordinates.values()))
    runs = {row: run for row, run in with_coordinates.items() if _same_roads(run, first)}

    clock = _frame_times([run.due.traffic for run in runs.values()])
    projection = Projection.of(first)
    data = _network_data(first, projection)
    data["clock"] = clock.tolist()
    data["peak_level"] = _PEAK_LEVEL
    names = ScenarioNames(selection, runs.values())
    data["scenarios"] = [
        {"name": names.full(row), **_scenario_data(selection, ranking, runs, row, clock)}
        for row in runs
    ]
    for scenario, run in zip(data["scenarios"], runs.values(), strict=True):
        scenario.update(zones=[], hazards=[], stranded=map_areas.stranded_origins(run))
        try:
            scenario["zones"] = map_areas.zones(run, projection)
            scenario["hazards"] = map_areas.hazards(run, projection)
        except SweepError as error:
            section.warnings = [f"Not on the map: {error}."]
    credit = first.attrs.get("credit", "")
    section.parts.append(InteractiveMap(data=data, credit=credit, scripts=_scripts()))
    return section


def _same_roads(run: xr.Dataset, other: xr.Dataset) -> bool:
    roads = without_turns(run)
    other_roads = without_turns(other)
    return all(np.array_equal(roads[end], other_roads[end]) for end in ("from_node", "to_node"))


def _network_data(run: xr.Dataset, projection: Projection) -> dict[str, Any]:
    """Gather what all scenarios share: the shapes and the names of the roads."""
    traffic = run.due.traffic
    points, stops = link_points(run)
    roads = without_turns(run)
    way_back = way_back_of(roads)
    nodes = np.column_stack((roads["node_x"], roads["node_y"]))
    point_x, point_y = projection.apply(points).T
    node_x, node_y = projection.apply(nodes).T
    names = traffic.names
    street_of_link, streets = pd.factorize(pd.Series(map(names.street, range(len(stops)))))
    return {
        "point_x": _encode(point_x, _FLOAT32),
        "point_y": _encode(point_y, _FLOAT32),
        "stops": _encode(stops, _INT32),
        "node_x": _encode(node_x, _FLOAT32),
        "node_y": _encode(node_y, _FLOAT32),
        "tail": _encode(way_back.tail, _INT32),
        "head": _encode(way_back.head, _INT32),
        "node_ids": traffic.ids[traffic.way_back.nodes_before_turns].tolist(),
        "road_names": names.roads if names.has_streets else None,
        "streets": streets.tolist(),
        "street_of_link": _encode(street_of_link, _INT32),
        "metres_per_unit": metres_per_unit(run, projection),
    }


def _frame_times(scenarios: list[Traffic]) -> Array:
    """Choose round clock times that reach the last arrival of any scenario."""
    end = max(traffic.end for traffic in scenarios) or 1.0
    queued_links = max(int(np.count_nonzero(traffic.peak_queue)) for traffic in scenarios)
    affordable_frames = _MAX_QUEUE_VALUES // max(queued_links, 1)
    least_spacing = end / np.clip(affordable_frames, _MIN_FRAMES, _MAX_FRAMES)
    decade = 10 ** np.floor(np.log10(least_spacing))
    round_spacings = [decade * factor for factor in (1, 2, 5, 10)]
    spacing = min(spacing for spacing in round_spacings if spacing >= least_spacing)
    times = spacing * np.arange(np.ceil(end / spacing) + 1)
    return np.round(times, 9)  # the slider prints them, and 3 x 0.1 must read 0.3


def _scenario_data(
    selection: Selection,
    ranking: Ranking | None,
    runs: dict[int, xr.Dataset],
    row: int,
    clock: Array,
) -> dict[str, Any]:
    """Gather what the map shows of the run in one row."""
    run = runs[row]
    traffic = run.due.traffic
    by_link = link_figures(run)
    queued_links = queued_roads(traffic, _NO_QUEUE)
    queue = queues(traffic, queued_links, clock)
    peak_queue = np.maximum(queue.max(axis=0, initial=0.0), _TINY_PEAK)
    scenario: dict[str, Any] = {
        "baseline": None,  # its position among the scenarios, if it is another one of them
        "origins": traffic.event_origins.tolist(),
        "queued_links": _encode(queued_links, _INT32),
        "peak_queue": _encode(peak_queue, _FLOAT32),
        "queue_levels": _encode(np.rint(_PEAK_LEVEL * queue / peak_queue), _UINT16),
        "vehicles": _encode(by_link["vehicles"], _FLOAT32),
        "peak_delay": _encode(by_link["peak_delay"], _FLOAT32),
        "capacity": _encode(by_link["capacity"], _FLOAT32),
        "overflowing_links": np.flatnonzero(by_link.get("overflows", [])).tolist(),
        "incidents": _incidents(traffic),
        "exits": _exits(run, traffic),
    }
    if ranking is not None:
        baseline = int(ranking.baseline[row])
        if baseline != row and baseline in runs:
            scenario["baseline"] = list(runs).index(baseline)
        for name, values in link_harm(selection, ranking, row, run).items():
            scenario[name] = _encode(values, _FLOAT32)
    return scenario


def _incidents(traffic: Traffic) -> dict[str, str]:
    """Tabulate the periods in which a link's capacity, in veh/h, is not its usual one.

    A hazard may bring tens of thousands.
    """
    n_strands = traffic.way_back.by_road(np.ones(len(traffic.tail)))
    links = [link for link in traffic.services if link < len(n_strands)]
    rows = [(link, *period) for link in links for period in traffic.incident_periods(link)]
    link, start, end, capacity = np.reshape(rows, (-1, 4)).T
    capacity = capacity * n_strands[link.astype(np.int64)]  # they have equal shares
    return {
        "link": _encode(link, _INT32),
        "start": _encode(start, _FLOAT64),
        "end": _encode(np.where(end < _NEVER, end, np.inf), _FLOAT64),
        "capacity": _encode(60 * capacity, _FLOAT32),
    }


def _exits(run: xr.Dataset, traffic: Traffic) -> list[dict[str, Any]]:
    """Describe each exit. None stands for no limit on its spaces, and for never being full."""
    exits = []
    links = traffic.way_back.exit_links.tolist()
    spaces = run["spaces"].to_numpy() if "spaces" in run else np.full(len(traffic.tail), np.inf)
    for link in links:
        exits.append(
            {
                "node": int(traffic.way_back.tail[link]),
                "link": link,
                "name": traffic.names.exits[traffic.way_back.tail[link]],
                "spaces": float(spaces[link]) if np.isfinite(spaces[link]) else None,
                "full_from": traffic.full_from.get(link),
            }
        )
    return exits


def _encode(values: Any, dtype: str) -> str:
    """Write an array as base64, which is far shorter than a list in JSON."""
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _scripts() -> list[str]:
    """Read BokehJS, as Bokeh installs it, and then our own scripts."""
    # Importing Bokeh to ask for its folder would take a second.
    bokeh = importlib.util.find_spec("bokeh")
    if bokeh is None:
        raise SweepError("the map needs bokeh, which is not installed")
    bokeh_folder = Path(str(bokeh.origin)).parent / "server" / "static" / "js"
    files = [
        bokeh_folder / "bokeh.min.js",
        bokeh_folder / "bokeh-api.min.js",
        *(Path(__file__).with_name(name) for name in _OWN_SCRIPTS),
    ]
    # Even inside a string, "</script" would end the script's element in the page.
    return [file.read_text("utf-8").replace("</script", "<\\/script") for file in files]
