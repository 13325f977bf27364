"""``due-sweep export OUT FILE``: the table of runs, or one run's links, routes and more."""

import itertools
import shlex
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.clearance import zones_of_runs
from sweep.analysis.geometry import link_lines
from sweep.analysis.links import UNITS, link_figures, link_harm
from sweep.analysis.ranking import ranking_of
from sweep.analysis.route_table import route_table
from sweep.analysis.selection import Selection, matching
from sweep.analysis.spreadsheet import as_csv, as_workbook
from sweep.analysis.stale import stale_inputs
from sweep.analysis.table import RunTable, with_unit, zone_columns
from sweep.analysis.tensors import one_run
from sweep.commands.gis_file import Features, gis_file
from sweep.commands.projection import projected
from sweep.commands.sumo.scenario import scenario_of
from sweep.commands.zone_layers import ZoneLayers
from sweep.console import runs, say, warn
from sweep.errors import SweepError
from sweep.storage.catalog import read_catalog
from sweep.storage.folder import Folder
from sweep.storage.ownership import write_export, write_export_with

_TABLES = (".csv", ".xlsx")
_DRIVERS = {".geojson": "GeoJSON", ".gpkg": "GPKG"}
_SUMO = ".sumocfg"
_ENDINGS_OF_LAYER = {
    "links": tuple(_DRIVERS),
    "zones": (*_TABLES, *_DRIVERS),
    "stranded": tuple(_DRIVERS),
    "routes": _TABLES,
}

# Codes of the well-known binary (WKB) format, in which GDAL takes geometries.
_LITTLE_ENDIAN = 1
_LINE_STRING = 2


def export(
    folder: Folder,
    file: Path,
    wanted: str | None,
    crs: str | None,
    force: bool,
    layer: str | None = None,
) -> int:
    """Write a file of the kind that its ending says. `wanted` selects runs."""
    ending = file.suffix.lower()
    if ending not in (*_TABLES, *_DRIVERS, _SUMO):
        raise SweepError(
            f"{file} must end in .csv or .xlsx for runs, or .geojson or .gpkg for links, or "
            f"{_SUMO} for SUMO"
        )
    if crs and ending not in _DRIVERS:
        raise SweepError("--crs is for .geojson and .gpkg")
    if layer and ending not in _ENDINGS_OF_LAYER[layer]:
        raise SweepError(f"--layer {layer} is for {' and '.join(_ENDINGS_OF_LAYER[layer])}")
    selection = Selection.of(read_catalog(folder))
    for message in stale_inputs(selection.catalog, selection.axes):
        warn(message)
    if ending == _SUMO:
        _export_scenario(_travelling(selection, wanted), file, force)
        return 0
    if layer == "routes":
        content, what = _routes(_travelling(selection, wanted), ending)
    elif ending in _TABLES:
        content, what = _tables(selection, wanted, ending, layer)
    else:
        content, what = _layers(selection, wanted, _DRIVERS[ending], crs, layer)
    write_export(file, content, force)
    say(f"Wrote {what} to {file}")
    return 0


def _tables(
    selection: Selection, wanted: str | None, ending: str, layer: str | None
) -> tuple[bytes, str]:
    """The runs or their zones as the content of a file, and words that say what it holds."""
    frame = RunTable.of(selection, ranking_of(selection)).summary()
    if wanted:
        frame = frame[frame.index.isin(matching(selection, wanted))]
    rows = frame.index.to_numpy()
    what = runs(len(frame))
    sheets = {"runs": frame}
    if layer == "zones":
        sheets = {"zones": zones_of_runs(selection, rows)}
        what = f"the zones of {what}"
    elif selection.catalog.zones and ending == ".xlsx":
        sheets["zones"] = zones_of_runs(selection, rows)
        what += ", with a sheet of zones,"
    elif selection.catalog.zones:  # a CSV file has one table, so the zones become columns
        of_zones = zone_columns(selection.catalog.take(rows))
        sheets["runs"] = pd.concat((frame, pd.DataFrame(of_zones, frame.index)), axis=1)
    sheets = {name: table.rename(columns=with_unit) for name, table in sheets.items()}
    if ending == ".xlsx":
        return as_workbook(sheets), what
    (table,) = sheets.values()
    return as_csv(table), what


def _chosen_run(selection: Selection, wanted: str | None) -> tuple[xr.Dataset, int]:
    """The one run that is meant, and its row."""
    ranking = ranking_of(selection)
    rows = np.arange(len(selection.catalog))
    if wanted:
        rows = matching(selection, wanted)
    elif ranking and ranking.what_if == "closure":  # its baseline has the harm of each link
        rows = np.unique(ranking.baseline[ranking.baseline >= 0])
    run = one_run(Selection.of(selection.catalog.take(rows)), " with --run 'KEY=VALUE ...'")
    return run, int(rows[0])


def _travelling(selection: Selection, wanted: str | None) -> xr.Dataset:
    """The run whose vehicles are to be written, with a warning of those that have no route."""
    run, _ = _chosen_run(selection, wanted)
    stranded = sum(run.attrs.get(f"{of}stranded_vehicles", 0) for of in ("", "background_"))
    if stranded:
        warn(f"left out {stranded:,.0f} stranded vehicles, which have no route")
    return run


def _routes(run: xr.Dataset, ending: str) -> tuple[bytes, str]:
    """A run's routes as the content of a file, and words that say what it holds."""
    table = route_table(run)
    if table.empty:
        raise SweepError("no whole vehicle travels in this run, so it has no routes")
    what = f"{table['route'].nunique():,} routes of {table['vehicles'].sum():,} vehicles"
    if ending == ".xlsx":
        return as_workbook({"routes": table}), what
    return as_csv(table), what


def _export_scenario(run: xr.Dataset, file: Path, force: bool) -> None:
    scenario = scenario_of(run, file)
    write_export_with(file, scenario.configuration, scenario.files, force)
    for note in scenario.assumed:
        say(note)
    beside = ", ".join(path.name for path in scenario.files)
    say(f"Wrote {scenario.summary} to {file}, with {beside}")
    say(f"Run it with: sumo -c {shlex.quote(str(file))}")


def _layers(
    selection: Selection, wanted: str | None, driver: str, crs: str | None, layer: str | None
) -> tuple[bytes, str]:
    """One run's links and zones as the content of a GIS file, and words that say what it holds."""
    ranking = ranking_of(selection)
    run, row = _chosen_run(selection, wanted)
    lines = link_lines(run)
    fields = link_figures(run)
    if ranking:
        fields |= link_harm(selection, ranking, row, run)
    is_road = run.due.traffic.way_back.is_road[: len(lines)]
    kept = is_road & np.array([np.isfinite(line).all() for line in lines])
    unplaced = int((is_road & ~kept).sum())
    if unplaced:
        warn(f"left out {unplaced:,} links whose ends have no coordinates")
    fields = {name: values[kept] for name, values in fields.items()}
    lines = list(itertools.compress(lines, kept))

    if layer is None and driver == "GeoJSON":  # it holds only one
        layer = "links"
    zones = None
    if layer in ("zones", "stranded") or (layer is None and "zone_outline" in run):
        zones = ZoneLayers(run)
    parts = lines if zones is None else [*lines, zones.points]
    converted = projected(run, parts, crs, driver == "GeoJSON")
    shapes = [_as_wkb(line) for line in converted.lines[: len(lines)]]
    layers = {"links": Features(shapes, "LineString", fields)}
    if zones is not None:
        layers |= zones.features(converted.lines[-1])
    if layer is not None:
        layers = {layer: layers[layer]}

    units = ", ".join(f"{name} in {unit}" for name, unit in UNITS.items() if name in fields)
    words = {
        "links": f"links ({units})",
        "zones": "zones (times in min)",
        "stranded": "places with stranded vehicles",
    }
    what = ", ".join(f"{len(each.shapes):,} {words[name]}" for name, each in layers.items())
    return gis_file(layers, driver, converted.crs, run.attrs.get("credit")), what


def _as_wkb(line: np.ndarray) -> bytes:
    header = struct.pack("<BII", _LITTLE_ENDIAN, _LINE_STRING, len(line))
    return header + line.astype("<f8").tobytes()
