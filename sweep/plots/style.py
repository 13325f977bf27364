"""Colours, labels and axis helpers that all plots share."""

import textwrap
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from sweep.analysis.traffic import Traffic

# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers differ as well.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
COLOURS = (BLUE, VERMILION, GREEN, "#CC79A7", ORANGE, "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
DASHES = ("-", "--", ":", "-.")

# The format of ticks that read "12,000", where matplotlib would write a power of ten.
PLAIN_NUMBERS = "{x:,.10g}"


class Period(NamedTuple):
    """A range of time, in minutes."""

    start: float
    end: float


def series_colour(index: int) -> str:
    """Return the colour of a plot's line number `index`. The colours repeat."""
    return COLOURS[index % len(COLOURS)]


def series_marker(index: int) -> str:
    """Return the marker of a plot's line number `index`. The markers repeat."""
    return MARKERS[index % len(MARKERS)]


def series_style(index: int) -> dict[str, Any]:
    """Return the colour and marker of a plot's line number `index`, as keywords of `Axes.plot`."""
    return {"color": series_colour(index), "marker": series_marker(index)}


def literal(text: object, max_length: int = 60) -> str:
    """Turn a user's name into a label that matplotlib draws as it is spelled.

    A name longer than `max_length` loses its middle.
    """
    label = " ".join(str(text).split())
    if len(label) > max_length:
        half = max_length // 2
        label = f"{label[: half - 1]}…{label[-half:]}"
    if label.startswith("_"):
        # Legends hide a label that starts with an underscore.
        label = " " + label
    # Text between dollar signs would be set as mathematics.
    return label.replace("$", r"\$")


def wrapped(text: str, width: int = 40) -> str:
    """Break a title with users' names in it into lines of `width` letters, at most three."""
    lines = textwrap.wrap(text, width, max_lines=3, placeholder="…")
    return "\n".join(literal(line, width) for line in lines)


def origins_in_words(origins: Any, traffic: Traffic) -> str:
    """Name one origin, or say how many there are."""
    if isinstance(origins, Collection) and not isinstance(origins, str):
        if len(origins) > 1:
            return f"{len(origins):,} origins"
        # A mapping or a pandas Series has the ids as its keys.
        ids = origins.keys() if hasattr(origins, "keys") else origins
        origins = next(iter(ids))
    return traffic.names.junctions[traffic.node(origins)]


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    # The report always brings its own axes, and so never pays for importing pyplot.
    import matplotlib.pyplot as plt

    _, new_axes = plt.subplots(layout="constrained")
    return new_axes


def shade(ax: Axes, periods: Iterable[Period], label: str) -> None:
    """Shade some periods of the x axis, as far as they are in view."""
    left, right = ax.get_xlim()
    in_view = [Period(max(period.start, left), min(period.end, right)) for period in periods]
    for period in _merge_overlaps(in_view):
        ax.axvspan(period.start, period.end, color=ORANGE, alpha=0.18, lw=0, zorder=0, label=label)
        # One entry in the legend serves all the bands, and an underscore hides the others.
        label = "_" + label
    ax.set_xlim(left, right)


def _merge_overlaps(periods: Iterable[Period]) -> list[Period]:
    """Join periods that overlap, which would be shaded twice, and drop empty ones."""
    merged: list[Period] = []
    for period in sorted(periods):
        if merged and period.start <= merged[-1].end:
            previous = merged.pop()
            merged.append(Period(previous.start, max(previous.end, period.end)))
        elif period.start < period.end:
            merged.append(period)
    return merged


def log_axis(ax: Axes, which: str) -> None:
    """Make the axis "x" or "y" logarithmic, with plain numbers at its ticks."""
    if which == "x":
        ax.set_xscale("log")
        axis: Any = ax.xaxis
    else:
        ax.set_yscale("log")
        axis = ax.yaxis

    # A short range holds few powers of ten, so it needs ticks between them.
    low, high = axis.get_view_interval()
    ticks_per_decade: Sequence[float]
    if high > 100 * low:
        ticks_per_decade = (1,)
    elif high > 5 * low:
        ticks_per_decade = (1, 2, 5)
    else:
        ticks_per_decade = range(1, 10)
    axis.set_major_locator(LogLocator(subs=ticks_per_decade))
    axis.set_major_formatter(PLAIN_NUMBERS)
    axis.set_minor_formatter(NullFormatter())


def pick_evenly(items: Any, max_count: int) -> list[Any]:
    """Pick at most `max_count` evenly spaced items, the first and the last among them."""
    if len(items) <= max_count:
        return list(items)
    last = len(items) - 1
    return [items[round(pick * last / (max_count - 1))] for pick in range(max_count)]
