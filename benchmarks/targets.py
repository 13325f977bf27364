"""A table of measurements beside their targets."""

from sweep.console import figure, say, show_table
from sweep.execution.provenance import cpu_model


class Targets:
    """Collects rows, and knows whether every target was met."""

    def __init__(self):
        self._rows = []

    def add(self, name, value, unit="", *, at_most=None, at_least=None, remark=""):
        """Note a measurement."""
        target, met = "", True
        if at_most is not None:
            target, met = f"<= {figure(at_most)}", value <= at_most
        if at_least is not None:
            target, met = f">= {figure(at_least)}", value >= at_least
        self._rows.append(
            (name, f"{figure(value)} {unit}", target, remark, "" if met else "MISSED")
        )

    def show(self):
        """Print the table and return the exit status."""
        show_table(("work", "measured", "target", "", ""), self._rows)
        say(f"On {cpu_model()}")
        return int(any(row[-1] for row in self._rows))
