"""The equilibrium of many origins and one destination, with steps of arrival time.

Whoever is at a node at a given time reaches the destination at the same time, wherever they
started. So later arrivals never delay earlier ones, and the steps can be solved one after another.

A step holds the vehicles that arrive in it. Its *labels* are the clock times at which its last
vehicle passes each node. A solver proposes labels, and the certificate finds them anew from the
flows. Where traffic passes, they say both how soon a vehicle behind the step's can be there, and
how late one may leave there and still arrive in the step. Elsewhere those two times differ.

Flows here are counted in vehicles per step, not per minute.
"""
