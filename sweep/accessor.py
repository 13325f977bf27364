"""Import this to give ``run.due`` to stores that are opened with plain `xarray.open_zarr`."""

from sweep.analysis.accessor import DueAccessor

__all__ = ["DueAccessor"]
