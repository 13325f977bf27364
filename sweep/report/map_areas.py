"""What the map shows besides roads: zones, hazards, and where the stranded start."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.geometry import Projection, outline_of
from sweep.analysis.whole import whole_vehicles

# Outlines keep their detail down to this share of the network's width.
_DETAIL = 2e-4


def zones(run: xr.Dataset, projection: Projection) -> list[dict[str, Any]]:
    """Describe each zone that has an outline. None stands for a time that there is not."""
    if "zone_outline" not in run:
        return []
    frame = run.due.zone_frame().reset_index()
    stranded = frame["stranded_vehicles"].fillna(0.0)
    columns = zip(
        frame.itertuples(),
        run["zone_outline"].to_numpy().tolist(),
        whole_vehicles(frame["vehicles"]).tolist(),
        whole_vehicles(stranded).tolist(),
        strict=True,
    )
    described = []
    for zone, outline, vehicles, whole_stranded in columns:
        if not outline:
            continue
        described.append(
            {
                **_shape(outline, projection),
                "name": str(zone.zone),
                "vehicles": vehicles,
                "stranded": whole_stranded,
                "most_by": _finite(zone.arrival_time_90),
                "all_by": _finite(zone.last_arrival_time),
                "is_cut_off": bool(np.isinf(zone.arrival_time_90)),
            }
        )
    return described


def hazards(run: xr.Dataset, projection: Projection) -> list[dict[str, Any]]:
    """Describe each polygon of the hazard. None stands for no end."""
    if "hazard_outline" not in run:
        return []
    columns = [run[f"hazard_{name}"].to_numpy().tolist() for name in ("outline", "start", "end")]
    return [
        {**_shape(outline, projection), "start": max(start, 0.0), "end": _finite(end)}
        for outline, start, end in zip(*columns, strict=True)
    ]


def stranded_origins(run: xr.Dataset) -> list[dict[str, Any]]:
    """List the nodes at which vehicles are stranded, as far as the run tells."""
    if not run.attrs.get("stranded_vehicles"):
        return []
    traffic = run.due.traffic
    origins = run.due.origin_frame()
    origins = origins[origins["stranded_vehicles"] > 0]
    described = []
    for origin, vehicles in zip(origins["origin"], origins["stranded_vehicles"], strict=True):
        node = traffic.node(origin)
        described.append({"node": node, "name": traffic.names.junctions[node], "count": vehicles})
    return described


def _shape(wkt: str, projection: Projection) -> dict[str, Any]:
    """An outline as Bokeh takes it: each coordinate by polygon, ring and point."""
    outline = outline_of(wkt, tolerance=_DETAIL * projection.width)
    polygons = [[projection.apply(ring) for ring in rings] for rings in outline.polygons]
    return {
        "xs": [[_brief(ring[:, 0]) for ring in rings] for rings in polygons],
        "ys": [[_brief(ring[:, 1]) for ring in rings] for rings in polygons],
        "centre": _brief(projection.apply(outline.inner_point)),
    }


def _brief(values: Any) -> list[float]:
    return [float(f"{value:.6g}") for value in values]


def _finite(value: float) -> float | None:
    """JSON has no infinity and no NaN."""
    if np.isfinite(value):
        return float(value)
    return None
