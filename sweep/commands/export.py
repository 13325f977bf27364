"""``due-sweep export OUT FILE``: the table of runs, or one run's links and zones."""

import itertools
import struct
from pathlib import Path

import numpy as np
import pandas as pd

from sweep.analysis.clearance import zones_of_runs
from sweep.analysis.geometry import link_lines
from sweep.analysis.links import UNITS, link_figures, link_harm
from sweep.analysis.ranking import ranking_of
from sweep.analysis.selection import Selection, matching
from sweep.analysis.spreadsheet import as_csv, as_workbook
from sweep.analysis.stale import stale_inputs
from sweep.analysis.table import RunTable, with_unit, zone_columns
from sweep.analysis.tensors import one_run
from sweep.commands.gis_file import Features, gis_file
from sweep.commands.projection import projected
from sweep.commands.zone_layers import ZoneLayers
from sweep.console import runs, say, warn
from sweep.errors import SweepError
from sweep.storage.catalog import read_catalog
from sweep.storage.folder import Folder
from sweep.storage.ownership import write_export

_TABLES = (".csv", ".xlsx")
_DRIVERS = {".geojson": "GeoJSON", ".gpkg": "GPKG"}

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
    if ending not in _TABLES and ending not in _DRIVERS:
        raise SweepError(
            f"{file} must end in .csv or .xlsx for runs, or .geojson or .gpkg for links"
        )
    if crs and ending in _TABLES:
        raise SweepError("--crs is for .geojson and .gpkg")
    if layer not in (None, "zones") and ending in _TABLES:
        raise SweepError(f"--layer {layer} is for .geojson and .gpkg")
    selection = Selection.of(read_catalog(folder))
    for message in stale_inputs(selection.catalog, selection.axes):
        warn(message)
    if ending in _TABLES:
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


def _layers(
    selection: Selection, wanted: str | None, driver: str, crs: str | None, layer: str | None
) -> tuple[bytes, str]:
    """One run's links and zones as the content of a GIS file, and words that say what it holds."""
    ranking = ranking_of(selection)
    rows = np.arange(len(selection.catalog))
    if wanted:
        rows = matching(selection, wanted)
    elif ranking and ranking.what_if == "closure":  # its baseline has the harm of each link
        rows = np.unique(ranking.baseline[ranking.baseline >= 0])
    run = one_run(Selection.of(selection.catalog.take(rows)), " with --run 'KEY=VALUE ...'")
    lines = link_lines(run)
    fields = link_figures(run)
    if ranking:
        fields |= link_harm(selection, ranking, int(rows[0]), run)
    is_road = run.due.traffic.way_back.is_road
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
