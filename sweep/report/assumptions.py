"""The box that says what the results take for granted, in the terms of the runs' own keys."""

from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import pandas as pd

from due_core.model.queues import JAM_DENSITY
from sweep.analysis.overflow import has_room, worst_overflow
from sweep.analysis.selection import Selection
from sweep.analysis.table import RunTable
from sweep.analysis.whole import vehicles_text
from sweep.config.columns import ABSENT
from sweep.config.keys import show
from sweep.report.comparison import ScenarioNames
from sweep.report.featured import FeaturedRuns
from sweep.report.parts import Box, Section, Statement

_MAX_LISTED = 4

_SHAPES = {
    "uniform": "at an even rate",
    "triangular": "at a rate that peaks halfway",
    "rayleigh": "on a Rayleigh curve, which peaks early and has a long tail",
    "logistic": "on an S-shaped (logistic) curve",
}


class _Keys:
    """The values that each key takes in a sweep."""

    def __init__(self, selection: Selection) -> None:
        self._names = selection.catalog.names

    def values(self, key: str) -> list[Any]:
        values = self._names.key(key).values
        return [value for value in values if value is not None and value is not ABSENT]

    def differs_from(self, key: str, *usual: Any) -> bool:
        return any(value not in usual for value in self.values(key))

    def text(self, key: str) -> str:
        """Spell a key's values, as in "30", "30 or 60" or "10 to 90"."""
        values = self.values(key)
        if all(isinstance(value, int | float) for value in values) and values:
            if len(values) > _MAX_LISTED:
                return f"{min(values):,.4g} to {max(values):,.4g}"
            return " or ".join(f"{value:,.6g}" for value in sorted(values))
        return _either([show(value) for value in values])

    def files(self, key: str) -> str:
        return _either([PurePath(str(value)).name for value in self.values(key)])


def _either(texts: list[str]) -> str:
    if len(texts) > _MAX_LISTED:
        texts = [*texts[:_MAX_LISTED], f"{len(texts) - _MAX_LISTED:,} others"]
    return " or ".join(texts)


def assumptions(table: RunTable, selection: Selection, featured: FeaturedRuns) -> Section:
    """List what the model and the keys assume, and how far the queues break the model."""
    section = Section("Assumptions")
    runs = table.converged
    if runs.empty:
        return section
    keys = _Keys(selection)
    sentences_by_topic = {
        "Vehicles": _vehicles(keys, runs),
        "Departures": _departures(keys),
        "Drivers": _drivers(keys, has_exits=bool(selection.catalog.exits)),
        "Roads": _roads(keys),
        "The stranded": _stranded(runs),
        "Queues": _queues(keys, runs, selection, featured),
    }
    statements = []
    for topic, sentences in sentences_by_topic.items():
        text = " ".join(sentences)
        if text:
            statements.append(Statement(topic, text))
    section.parts.append(Box(statements))
    return section


def _span(vehicles: pd.Series) -> str:
    least = vehicles_text(vehicles.min())
    most = vehicles_text(vehicles.max())
    if least == most:
        return most
    return f"{least} to {most}"


def _vehicles(keys: _Keys, runs: pd.DataFrame) -> Iterator[str]:
    yield f"{_span(runs['vehicles'] + runs['stranded_vehicles'])} vehicles want to travel."
    if keys.values("demand.area"):
        yield f"They start in the zones of {keys.files('demand.area')}."
        per_person = keys.text("demand.vehicles_per_person")
        yield f"Where a zone gives its population, there are {per_person} vehicles per person."
    if keys.values("demand.radius"):
        yield f"They start within {keys.text('demand.radius')} m of {keys.text('demand.centre')}."
    if keys.differs_from("demand.zones", []):
        yield f"The zones ordered out are {keys.text('demand.zones')}."
        if keys.differs_from("demand.shadow", 0):
            yield f"Of the others, a share of {keys.text('demand.shadow')} leaves anyway."
        else:
            yield "Everyone else stays."
    background = runs["background_vehicles"].fillna(0.0)
    if background.any():
        yield f"Another {_span(background)} vehicles of background traffic share the roads."
    else:
        yield "There is no other traffic on the roads."


def _departures(keys: _Keys) -> Iterator[str]:
    shapes = keys.values("demand.shape")
    if keys.values("demand.curve"):
        yield f"Vehicles set out as the curve in {keys.files('demand.curve')} says."
        if keys.differs_from("demand.curve_scale", 1):
            yield f"Its minutes are multiplied by {keys.text('demand.curve_scale')}."
        if keys.differs_from("demand.start", 0):
            yield f"It starts at minute {keys.text('demand.start')}."
    elif shapes:
        curve = ", or ".join(_SHAPES.get(shape, f"on the curve {shape}") for shape in shapes)
        yield (
            f"Vehicles set out over {keys.text('demand.duration')} minutes from minute "
            f"{keys.text('demand.start')}, {curve}."
        )
    elif keys.values("demand.path"):
        yield f"Vehicles set out at the times in {keys.files('demand.path')}."
        if keys.values("demand.duration"):
            yield f"Those are stretched to {keys.text('demand.duration')} minutes."
    if keys.values("demand.area"):
        yield "Zones may have starts of their own."
    if keys.values("demand.stage_delay"):
        yield f"Each stage starts {keys.text('demand.stage_delay')} minutes after the one before."
    yield "Nobody leaves earlier or later because of the traffic. All times count from minute 0."


def _drivers(keys: _Keys, has_exits: bool) -> Iterator[str]:
    choice = "route and exit" if has_exits else "route"
    yield (
        f"Each driver takes the quickest {choice}, and knows every queue and closure, even those "
        "that are yet to come. Real drivers know less."
    )
    if keys.values("demand.exits_path"):
        yield f"The exits, and any limits on them, are those in {keys.files('demand.exits_path')}."


def _roads(keys: _Keys) -> Iterator[str]:
    yield "Traffic moves at the road's free speed, and queues where it exceeds the capacity."
    if "dial" in keys.values("network.capacity"):
        yield "Capacities follow the paper's rule (network.capacity=dial), not the real roads."
    elif keys.values("network.classes_path"):
        yield f"Capacities go by lanes and road class, as in {keys.files('network.classes_path')}."
    elif keys.values("network.lane_capacity"):
        yield f"Each lane is taken to carry {keys.text('network.lane_capacity')} veh/h."
    elif {"osm", "sumo"} & set(keys.values("network.name")):
        yield "Capacities are typical values for each road's class and lanes, and not measured."
    elif keys.values("network.path"):
        yield f"Capacities are those in {keys.files('network.path')}."
    if keys.differs_from("network.capacity_scale", 1):
        yield f"All capacities are multiplied by {keys.text('network.capacity_scale')}."
    if keys.differs_from("network.changes", "none"):
        changes = [str(name) for name in keys.values("network.changes") if name != "none"]
        yield f"Roads are changed as in the scenario {_either(changes)}."
    if keys.values("network.hazard"):
        yield f"The hazard in {keys.files('network.hazard')} closes or slows the roads it touches."
        if keys.differs_from("network.hazard_shift", 0):
            yield f"Its times are moved by {keys.text('network.hazard_shift')} minutes."
    if keys.differs_from("network.signal_green", 1):
        yield (
            "Where the network has a junction with traffic lights, the roads into it flow for a "
            f"share of {keys.text('network.signal_green')} of the time, which lowers their "
            "capacity. The wait for a green light, and crossing traffic, cause no further delay."
        )
    else:
        yield "Traffic lights and crossing traffic cause no further delay."


def _stranded(runs: pd.DataFrame) -> Iterator[str]:
    if runs["stranded_vehicles"].any():
        yield (
            "Vehicles that would not get through never set out, and so hold nobody up. "
            "They count among the vehicles in every percentage, but not in the mean trip."
        )


def _roads_text(count: int) -> str:
    if count == 1:
        return "1 road"
    return f"{count:,} roads"


def _at_least_one(vehicles: float) -> str:
    return vehicles_text(max(vehicles, 1.0))


def _queues(
    keys: _Keys, runs: pd.DataFrame, selection: Selection, featured: FeaturedRuns
) -> Iterator[str]:
    yield "Queues take up no room (point queues), so they never block the junction behind them."
    overflowing = runs["overflowing_links"]
    if overflowing.isna().all():
        yield "Whether they would fit is not known, since the roads have no lengths or lanes."
        return
    density = keys.text("network.jam_density") or f"{JAM_DENSITY:g}"
    if not overflowing.any():
        yield f"All would fit on their roads, at {density} vehicles per km and lane."
        return

    if len(runs) > 1:
        yield f"Some would not fit in {(overflowing > 0).sum():,} of the {len(runs):,} runs."
    else:
        count = int(overflowing.iloc[0])
        yield f"At some time, the queue would not fit on {_roads_text(count)}."
    names = ScenarioNames(selection, featured.opened.values())
    for row in dict.fromkeys([featured.baseline, *featured.in_detail[:1]]):
        if row not in featured.opened or not has_room(featured.opened[row]):
            continue
        worst = worst_overflow(featured.opened[row], featured.opened[row].due.traffic)
        if worst is None:
            continue
        when = f"With {names.full(row)}, at" if selection.dims else "At"
        yield (
            f"{when} the worst moment (minute {worst.clock:,.0f}), {_at_least_one(worst.queued)} "
            f"vehicles stand in queues that would not fit on {_roads_text(worst.links)}; "
            f"there is no room for {_at_least_one(worst.excess)} of them."
        )
    yield (
        f"A lane holds {density} vehicles per km. Real queues would reach back and block other "
        "traffic, so the real times may be longer."
    )
