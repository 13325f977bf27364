"""A run's zones, and where its stranded vehicles live, as GIS layers."""

import numpy as np
import xarray as xr

from due_core.model.arrays import Floats
from sweep.analysis.zones import stranded_homes, zone_table
from sweep.commands.gis_file import Features
from sweep.errors import SweepError


class ZoneLayers:
    """The layers ``zones`` and ``stranded``.

    Their `points` are in the network's coordinates, so that they can be converted with the links.
    """

    def __init__(self, run: xr.Dataset) -> None:
        try:
            import shapely
        except ImportError:
            raise SweepError("this needs shapely: install due-sweep with the extra [gis]") from None
        self._zones = zone_table(run).reset_index()
        self._stranded = stranded_homes(run)
        outlines = [text or None for text in run["zone_outline"].to_numpy().tolist()]
        places = np.column_stack((run["node_x"], run["node_y"]))[self._stranded.index.tolist()]
        homes = np.where(np.isfinite(places).all(axis=1), shapely.points(places), None)
        self._shapes = np.concatenate((shapely.from_wkt(outlines), homes))
        self.points: Floats = shapely.get_coordinates(self._shapes)

    def features(self, points: Floats) -> dict[str, Features]:
        """The layers, given their converted points. A zone without an outline has no shape."""
        import shapely

        shapes = shapely.set_coordinates(self._shapes.copy(), points)
        outlines, homes = np.split(shapes, [len(self._zones)])
        kinds = {shape.geom_type for shape in outlines if shape is not None}
        if kinds == {"Polygon", "MultiPolygon"}:  # a layer should have one kind
            kinds = {"MultiPolygon"}
            for zone in np.flatnonzero(
                shapely.get_type_id(outlines) == shapely.GeometryType.POLYGON
            ):
                outlines[zone] = shapely.MultiPolygon([outlines[zone]])
        kind = kinds.pop() if len(kinds) == 1 else "Unknown"
        zones = {str(name): column.to_numpy() for name, column in self._zones.items()}
        stranded = {str(name): column.to_numpy() for name, column in self._stranded.items()}
        return {
            "zones": Features(shapely.to_wkb(outlines), kind, zones),
            "stranded": Features(shapely.to_wkb(homes), "Point", stranded),
        }
