"""The map to explore. This gathers its data, and interactive_map.js draws it with BokehJS."""

import base64
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from due_core.model.places import in_degrees
from sweep.analysis.clock import link_counts
from sweep.analysis.geometry import link_points
from sweep.analysis.links import link_figures, link_harm
from sweep.analysis.ranking import Ranking
from sweep.analysis.selection import Selection
from sweep.analysis.traffic import Array
from sweep.errors import SweepError
from sweep.report.parts import InteractiveMap, Section

_MOST_FRAMES = 120
_MOST_VALUES = 1_200_000  # frames x queued links in one scenario, which take 3 MB of the page
_LEVELS = 65535


def interactive_map(
    selection: Selection, ranking: Ranking | None, runs: dict[int, xr.Dataset]
) -> Section:
    """Map those of some runs that are on the same roads as the first with coordinates."""
    section, placed = Section("Map"), {k: run for k, run in runs.items() if "node_x" in run.coords}
    if not placed:
        return section
    first = next(iter(placed.values()))
    ends = ("from_node", "to_node")
    runs = {k: r for k, r in placed.items() if all(np.array_equal(r[e], first[e]) for e in ends)}
    traffic, (points, stops) = first.due.traffic, link_points(first)
    nodes = np.column_stack((first["node_x"], first["node_y"]))
    middle = np.nanmean(nodes, axis=0)
    stretch = [np.cos(np.radians(middle[1])), 1] if in_degrees(nodes, first.attrs.get("crs")) else 1
    clock = _frames(list(runs.values()))
    data = {
        "points": _packed((points - middle) * stretch, "<f4"),
        "stops": _packed(stops, "<i4"),
        "nodes": _packed((nodes - middle) * stretch, "<f4"),
        "tail": _packed(traffic.tail, "<i4"),
        "head": _packed(traffic.head, "<i4"),
        "ids": traffic.ids.tolist(),
        "names": first["link_name"].to_numpy().tolist() if "link_name" in first else None,
        "exits": traffic.way_back.exits.tolist(),
        "clock": clock.tolist(),
        "scenarios": [_scenario(selection, ranking, runs, row, clock) for row in runs],
    }
    section.parts.append(InteractiveMap(data, first.attrs.get("credit", ""), _scripts()))
    return section


def _frames(runs: list[xr.Dataset]) -> Array:
    """Round clock times that reach the last arrival."""
    end = max(run.due.traffic.end for run in runs) or 1.0
    queued = max(int(np.count_nonzero(run.due.traffic.peak_queue)) for run in runs)
    least = end / min(_MOST_FRAMES, max(_MOST_VALUES // max(queued, 1), 20))
    decade = 10 ** np.floor(np.log10(least))
    spacing = next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least)
    return np.round(spacing * np.arange(np.ceil(end / spacing) + 1), 9)


def _scenario(
    selection: Selection,
    ranking: Ranking | None,
    runs: dict[int, xr.Dataset],
    row: int,
    clock: Array,
) -> dict[str, Any]:
    run, traffic, rows = runs[row], runs[row].due.traffic, list(runs)
    links, queued = link_figures(run), np.flatnonzero(traffic.peak_queue > 1e-6)
    queue = _queues(run, queued, clock)
    peak = np.maximum(queue.max(axis=0, initial=0.0), 1e-30)
    baseline = int(ranking.baseline[row]) if ranking else row
    found = {
        "name": selection.axes.describe(row) if selection.dims else "",
        "baseline": rows.index(baseline) if baseline in rows and baseline != row else None,
        "origins": traffic.event_origins.tolist(),
        "queued": _packed(queued, "<i4"),
        "peak": _packed(peak, "<f4"),
        "queue": _packed(np.rint(_LEVELS * queue / peak), "<u2"),
        **{name: _packed(links[name], "<f4") for name in ("vehicles", "peak_delay", "capacity")},
        "overflowing": np.flatnonzero(links.get("overflows", [])).tolist(),
        "upsets": [
            [link, start, min(end, 1e12), 60 * rate]
            for link in traffic.services
            for start, end, rate in traffic.incident_periods(link)
        ],
    }
    harm = link_harm(selection, ranking, row, run) if ranking else {}
    return found | {name: _packed(values, "<f4") for name, values in harm.items()}


def _queues(run: xr.Dataset, links: Array, clock: Array) -> Array:
    queue = np.zeros((len(clock), len(links)))
    for k, link in enumerate(links.tolist()):
        queue[:, k] = np.subtract(*link_counts(run.due.traffic, link, clock))
    return queue.clip(min=0.0)


def _packed(values: Any, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, dtype).tobytes()).decode()


def _scripts() -> list[str]:
    """BokehJS as Bokeh installs it, and ours. Importing Bokeh itself would take a second."""
    spec = importlib.util.find_spec("bokeh")
    if spec is None:
        raise SweepError("the map needs bokeh, which is not installed")
    folder = Path(str(spec.origin)).parent / "server" / "static" / "js"
    files = folder / "bokeh.min.js", folder / "bokeh-api.min.js", Path(__file__).with_suffix(".js")
    return [file.read_text("utf-8").replace("</script", "<\\/script") for file in files]
