"""The section "If queues take up room": the simulator's arrivals beside the equilibrium's."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd
from matplotlib.axes import Axes

from due_core.model.arrivals import ARRIVAL_SHARES
from sweep.analysis.selection import Selection
from sweep.analysis.simulated import Simulations, simulation_table, simulations_of
from sweep.plots.style import BLUE, GREEN, PLAIN_NUMBERS, VERMILION, wrapped
from sweep.report.parts import Box, Picture, Section, Statement, Table, panels
from sweep.storage.simulations import INFLOW_CAPPED, NO_BLOCKING, SPILLBACK, Simulation

_MOST_DRAWN = 6

# Times that differ by less than this share count as the same.
_SAME = 0.02

_LINES = {NO_BLOCKING: (GREEN, ":"), SPILLBACK: (BLUE, "-"), INFLOW_CAPPED: (VERMILION, "--")}
_WHO = {"arrival_time_50": "half", "arrival_time_90": "90 %", "last_arrival_time": "all"}

_METHOD = (
    "The simulator UXsim drove the same vehicles along the same routes, in three cases. With no "
    "blocking, queues take up no room, as in the equilibrium, so the two should agree. With "
    "spillback, a full road blocks the junction behind it. With inflow capped, a road also takes "
    "in no more than its capacity, which is the pessimistic case. Nobody changes route to avoid a "
    "blocked road, as real drivers might."
)


def simulation(selection: Selection, featured_rows: list[int]) -> Section:
    """Compare the simulated runs with their equilibria. The featured ones are always drawn."""
    section = Section("If queues take up room")
    simulations = simulations_of(selection)
    if not simulations:
        return section
    featured = [row for row in featured_rows if row in simulations]
    chosen = list(dict.fromkeys([*featured, *simulations]))[:_MOST_DRAWN]
    drawn = [row for row in simulations if row in chosen]

    statements = []
    figure, grid = panels(len(drawn), extra_height=0.3)
    for row, ax in zip(drawn, grid, strict=True):
        name = _name(selection, row)
        words = " ".join(_findings(_own_times(selection, row), simulations[row]))
        statements.append(Statement(name, words))
        _draw(ax, simulations[row])
        if len(selection.catalog) > 1:
            ax.set_title(wrapped(name))
    legend = max((ax.get_legend_handles_labels() for ax in grid), key=lambda each: len(each[1]))
    figure.legend(*legend, loc="outside lower center", ncols=4)
    caption = "The vehicles that have arrived, without background traffic."
    if len(drawn) < len(simulations):
        caption += f" These are {len(drawn)} of the {len(simulations):,} simulated runs."

    table = Table(
        "simulation",
        "The minutes by which half, 90 % and all have arrived. Stuck or stranded ones never do",
        simulation_table(selection, simulations),
        comparison(selection, simulations),
    )
    picture = Picture.of("simulated_arrivals", caption, figure)
    section.parts += [" ".join([_METHOD, *assumed(simulations)]), Box(statements), picture, table]
    return section


def assumed(simulations: Simulations) -> list[str]:
    """What had to be assumed about the roads of any run."""
    records = [record for cases in simulations.values() for record in cases.values()]
    return list(dict.fromkeys(note for record in records for note in record.notes))


def comparison(selection: Selection, simulations: Simulations) -> pd.DataFrame:
    """A table of texts, with each run's own times and then those of its cases."""
    lines = []
    for row, cases in simulations.items():
        name = _name(selection, row)
        lines.append([name, "equilibrium", *map(_minute, _own_times(selection, row).values()), ""])
        for case, record in cases.items():
            times = [_minute(record.figures[indicator]) for indicator in ARRIVAL_SHARES]
            lines.append([name, case, *times, f"{record.figures['stuck_vehicles']:,}"])
    return pd.DataFrame(lines, columns=["Run", "Case", "Half", "90 %", "All", "Stuck vehicles"])


def _name(selection: Selection, row: int) -> str:
    if not selection.axes.keys:
        return "This run"
    return selection.axes.describe(row)


def _own_times(selection: Selection, row: int) -> dict[str, float]:
    return {name: float(selection.catalog.figures[name][row]) for name in ARRIVAL_SHARES}


def _minute(time: float) -> str:
    if math.isinf(time):
        return "never"
    return f"{time:,.1f}"


def _findings(own: Mapping[str, float], cases: Mapping[str, Simulation]) -> Iterator[str]:
    """Say for each case how its times differ from the equilibrium's, and who is stuck."""
    for case, record in cases.items():
        # The last arrival is one vehicle's, so it is no test of whether the two engines agree.
        compared = list(own)[:-1] if case == NO_BLOCKING else list(own)
        compared = [name for name in compared if math.isfinite(own[name])]
        differences = []
        for name in compared:
            time = record.figures[name]
            if math.isfinite(time) and not math.isclose(time, own[name], rel_tol=_SAME):
                differences.append(
                    f"{_WHO[name]} have arrived by minute {_minute(time)} "
                    f"instead of {_minute(own[name])}"
                )
        clauses = [*differences, *_stuck(record)]
        if clauses:
            yield f"With {case}, {'; '.join(clauses)}."
        elif not compared:
            yield f"With {case}, nobody is stuck but those who are stranded anyway."
        elif case == NO_BLOCKING:
            shares = " and ".join(_WHO[name] for name in compared)
            yield (
                f"With no blocking, UXsim confirms the equilibrium's times for {shares} of the "
                f"vehicles, to within {100 * _SAME:g} %."
            )
        else:
            yield f"With {case}, the times change by less than {100 * _SAME:g} %."


def _stuck(record: Simulation) -> Iterator[str]:
    cut_off = int(record.figures["stuck_at_closures"])
    others = int(record.figures["stuck_vehicles"]) - cut_off
    background = int(record.figures.get("background_stuck_vehicles", 0))
    if cut_off:
        yield f"{_vehicles(cut_off)} too late for a road that closes for good"
    if others and (cut_off or background):
        yield f"{_vehicles(others)} stuck in queues that never move again"
    elif others:
        yield f"traffic ends in gridlock, and {_vehicles(others)} stuck"
    if background:
        yield f"of the background traffic, {_vehicles(background)} stuck"


def _vehicles(count: int) -> str:
    if count == 1:
        return "1 vehicle is"
    return f"{count:,} vehicles are"


def _draw(ax: Axes, cases: Mapping[str, Simulation]) -> None:
    first = next(iter(cases.values()))
    own_curve = (first.equilibrium_minutes, first.equilibrium_arrived)
    ax.plot(*own_curve, color="0.75", linewidth=4, label="equilibrium")
    for case, record in cases.items():
        colour, dashes = _LINES[case]
        ax.plot(record.minutes, record.arrived, color=colour, linestyle=dashes, label=case)
        if record.figures["stuck_vehicles"]:
            end = (record.minutes[-1], record.arrived[-1])
            ax.plot(*end, color=colour, marker="x", markersize=8)
    if any(record.figures["stuck_vehicles"] for record in cases.values()):
        ax.plot([], [], "kx", label="the rest are stuck")
    ax.set(xlabel="clock time (min)", ylabel="vehicles arrived", xlim=0, ylim=0)
    ax.yaxis.set_major_formatter(PLAIN_NUMBERS)
