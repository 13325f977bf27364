"""The equilibrium of many origins and one destination, with steps of arrival time.

Whoever is at a node at a given time reaches the destination at the same time, wherever they
started. So later arrivals never delay earlier ones, and the steps can be solved one after another.

A step holds the vehicles that arrive in it. Its *labels* are the clock times at which its last
vehicle passes each node. Flows here are counted in vehicles per step, not per minute.
"""
