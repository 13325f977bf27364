"""One run as a scenario for the simulator SUMO."""
