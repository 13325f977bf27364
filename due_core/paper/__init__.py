"""The paper's networks, demand and capacities."""
