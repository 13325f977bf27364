"""Writing layers as one GIS file, through GDAL."""

import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import SweepError


class Features(NamedTuple):
    """A layer: its shapes as well-known binary (WKB), their kind, and its columns."""

    shapes: Any
    geometry_type: str
    fields: dict[str, Any]


def gis_file(
    layers: dict[str, Features], driver: str, crs: str | None, credit: str | None
) -> bytes:
    """Have GDAL write some layers in a temporary folder, and return the file's content."""
    try:
        import pyogrio.errors
        import pyogrio.raw
    except ImportError:
        raise SweepError("this needs pyogrio: install due-sweep with the extra [gis]") from None
    options = {}
    if driver == "GeoJSON":
        options["AUTODETECT_JSON_STRINGS"] = "NO"  # or the name "[1]" would become a list
        if crs:
            options["RFC7946"] = "YES"  # GDAL then converts to longitude and latitude
    if credit:
        options["DESCRIPTION"] = credit
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        path = Path(scratch, f"layers.{driver.lower()}")
        for name, layer in layers.items():
            try:
                pyogrio.raw.write(
                    str(path),
                    np.array(layer.shapes, object),
                    [_as_gis_column(values) for values in layer.fields.values()],
                    list(layer.fields),
                    layer=name,
                    driver=driver,
                    geometry_type=layer.geometry_type,
                    crs=crs,
                    layer_options=options,
                )
            except (pyogrio.errors.DataLayerError, pyogrio.errors.DataSourceError) as error:
                raise SweepError(
                    f"the {name} cannot be written in {crs}; give --crs ({error})"
                ) from None
        return path.read_bytes()


def _as_gis_column(values: np.ndarray) -> np.ndarray:
    """A column as GDAL takes it: infinities are left blank, and text is Python strings."""
    if values.dtype.kind == "f":
        return np.where(np.isinf(values), np.nan, values)
    if values.dtype.kind in "ib":
        return values
    return values.astype(object)
