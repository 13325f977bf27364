"""What all plots share."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

# Okabe and Ito's colours, which stay apart for colour-blind readers. Markers differ as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
PLAIN_NUMBERS = "{x:,.10g}"
DASHES = ("-", "--", ":", "-.")

Windows = Sequence[tuple[float, ...]]


def series(index: int) -> dict[str, Any]:
    """The colour and marker of a line."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def literal(text: object, most: int = 60) -> str:
    """Keep a user's name from being read as mathematics, or hidden for its leading underscore."""
    spelled = " ".join(str(text).split())
    if len(spelled) > most:
        spelled = f"{spelled[: most // 2 - 1]}…{spelled[-(most // 2) :]}"
    return (" " if spelled.startswith("_") else "") + spelled.replace("$", r"\$")


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def shade(ax: Axes, windows: Windows, label: str) -> None:
    """Shade those parts of some ranges of x that are in view."""
    (left, right), merged = ax.get_xlim(), list[list[float]]()
    for start, end in sorted((max(a, left), min(b, right)) for a, b in windows):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        elif start < end:
            merged.append([start, end])
    for k, (start, end) in enumerate(merged):
        ax.axvspan(start, end, color=COLOURS[4], alpha=0.18, lw=0, zorder=0, label="_" * k + label)
    ax.set_xlim(left, right)


def log_axis(ax: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain numbers, and enough of them on a short range."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    steps: Sequence[float] = (
        (1,) if high > 100 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    )
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(PLAIN_NUMBERS)
    axis.set_minor_formatter(NullFormatter())


def evenly(items: Any, most: int) -> list[Any]:
    """At most `most` of the items, with the first and the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(k * (len(items) - 1) / (most - 1))] for k in range(most)]
