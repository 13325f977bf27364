"""``due-sweep export OUT FILE``: the table of runs, or one run's links."""

import itertools
import struct
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.geometry import link_lines
from sweep.analysis.links import UNITS, link_figures, link_harm
from sweep.analysis.ranking import ranking_of
from sweep.analysis.selection import Selection, matching
from sweep.analysis.spreadsheet import as_csv, as_workbook
from sweep.analysis.stale import stale_inputs
from sweep.analysis.table import RunTable, with_unit
from sweep.analysis.tensors import one_run
from sweep.commands.projection import projected
from sweep.console import runs, say, warn
from sweep.errors import SweepError
from sweep.storage.catalog import read_catalog
from sweep.storage.folder import Folder
from sweep.storage.ownership import write_export

_TABLES = {".csv": as_csv, ".xlsx": as_workbook}
_DRIVERS = {".geojson": "GeoJSON", ".gpkg": "GPKG"}

# Codes of the well-known binary (WKB) format, in which GDAL takes geometries.
_LITTLE_ENDIAN = 1
_LINE_STRING = 2


def export(folder: Folder, file: Path, wanted: str | None, crs: str | None, force: bool) -> int:
    """Write a file of the kind that its ending says. `wanted` selects runs."""
    ending = file.suffix.lower()
    if ending not in _TABLES and ending not in _DRIVERS:
        raise SweepError(
            f"{file} must end in .csv or .xlsx for runs, or .geojson or .gpkg for links"
        )
    if crs and ending in _TABLES:
        raise SweepError("--crs is for .geojson and .gpkg")
    selection = Selection.of(read_catalog(folder))
    for message in stale_inputs(selection.catalog, selection.axes):
        warn(message)
    if ending in _TABLES:
        frame = RunTable.of(selection, ranking_of(selection)).summary()
        if wanted:
            frame = frame[frame.index.isin(matching(selection, wanted))]
        content = _TABLES[ending](frame.rename(columns=with_unit))
        what = runs(len(frame))
    else:
        content, what = _links(selection, wanted, _DRIVERS[ending], crs)
    write_export(file, content, force)
    say(f"Wrote {what} to {file}")
    return 0


def _links(
    selection: Selection, wanted: str | None, driver: str, crs: str | None
) -> tuple[bytes, str]:
    """One run's links as the content of a GIS file, and words that say what it holds."""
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
    layer = projected(run, list(itertools.compress(lines, kept)), crs, driver == "GeoJSON")
    shapes = [_as_wkb(line) for line in layer.lines]
    fields = {name: values[kept] for name, values in fields.items()}
    content = _written(np.array(shapes, object), fields, driver, layer.crs, run)
    units = ", ".join(f"{name} in {unit}" for name, unit in UNITS.items() if name in fields)
    return content, f"{int(kept.sum()):,} links ({units})"


def _as_wkb(line: np.ndarray) -> bytes:
    header = struct.pack("<BII", _LITTLE_ENDIAN, _LINE_STRING, len(line))
    return header + line.astype("<f8").tobytes()


def _as_gis_column(values: np.ndarray) -> np.ndarray:
    """A column as GDAL takes it: infinities are left blank, and text is Python strings."""
    if values.dtype.kind == "f":
        return np.where(np.isinf(values), np.nan, values)
    if values.dtype.kind in "ib":
        return values
    return values.astype(object)


def _written(
    shapes: Any, fields: dict[str, Any], driver: str, crs: str | None, run: xr.Dataset
) -> bytes:
    """Have GDAL write a layer of links in a temporary folder, and return the file's content."""
    try:
        import pyogrio.errors
        import pyogrio.raw
    except ImportError:
        raise SweepError("this needs pyogrio: install due-sweep with the extra [gis]") from None
    columns = [_as_gis_column(values) for values in fields.values()]
    options = {}
    if driver == "GeoJSON":
        options["AUTODETECT_JSON_STRINGS"] = "NO"  # or the name "[1]" would become a list
        if crs:
            options["RFC7946"] = "YES"  # GDAL then converts to longitude and latitude
    if "credit" in run.attrs:
        options["DESCRIPTION"] = run.attrs["credit"]
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(scratch, f"links.{driver.lower()}")
        try:
            pyogrio.raw.write(
                str(path),
                shapes,
                columns,
                list(fields),
                layer="links",
                driver=driver,
                geometry_type="LineString",
                crs=crs,
                layer_options=options,
            )
        except (pyogrio.errors.DataLayerError, pyogrio.errors.DataSourceError) as error:
            raise SweepError(
                f"the links cannot be written in {crs}; give --crs ({error})"
            ) from None
        return path.read_bytes()
