"""The report's plots. Each takes matplotlib axes, or makes them, and returns them."""

from sweep.plots.convergence import plot_convergence
from sweep.plots.cumulative import plot_cumulative, plot_trips
from sweep.plots.map import plot_queues
from sweep.plots.routes import plot_routes
from sweep.plots.scaling import plot_scaling

__all__ = [
    "plot_convergence",
    "plot_cumulative",
    "plot_queues",
    "plot_routes",
    "plot_scaling",
    "plot_trips",
]
