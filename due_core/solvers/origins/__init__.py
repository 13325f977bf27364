"""The equilibrium of several origins, by a Gauss-Seidel iteration over them.

In traffic assignment this is known as diagonalisation: each origin in turn finds its best response
while the others' traffic is held fixed. One pass over all origins is called a *sweep*.

The moves are damped as in the method of successive averages, but with self-regulating weights and,
after a stall, successive over-relaxation. The start is a nested iteration, as in multigrid methods.
Sweeping only the roads in use, between sweeps that find new routes, is a kind of column generation.

===============  ======================================================================
sweeps.py        The outer loop, which sweeps until the certificate holds
iterate.py       All origins' flows and times, and one sweep
loading.py       The others' traffic, by link and clock time
response.py      One origin's best response, by the exact method for one origin
damping.py       Adaptive damping: how far an origin moves towards its response
coarse_start.py  The coarse-to-fine start, from a solution at a longer time step
subnetwork.py    The active subnetwork: sweeping only the roads that have traffic
===============  ======================================================================
"""
