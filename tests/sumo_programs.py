"""Running the programs of the package eclipse-sumo."""

import importlib.util
import os
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

# Importing the package would point every later use of PROJ at SUMO's own data.
SUMO_HOME = Path(importlib.util.find_spec("sumo").origin).parent
ENVIRONMENT = os.environ | {"SUMO_HOME": str(SUMO_HOME), "PROJ_DATA": f"{SUMO_HOME}/data/proj"}


def run_program(name, *arguments, cwd):
    """Return all that a program printed. It must succeed."""
    command = [SUMO_HOME / "bin" / name, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def arrivals_in_sumo(configuration):
    """Run a scenario as it is. Return the sorted minutes of arrival, and what SUMO printed."""
    trips = configuration.with_name("trips.xml")
    printed = run_program("sumo", "-c", configuration, "--tripinfo-output", trips, cwd=trips.parent)
    seconds = [float(trip.get("arrival")) for trip in ElementTree.parse(trips).iter("tripinfo")]
    return np.sort(seconds) / 60, printed
