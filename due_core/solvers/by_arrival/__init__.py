"""The exact solver for one arrival step: a dual active-set method.

A link is in one of three states, by its *slack*: its head's label, less its tail's label and its
free-flow time.

    OFF      slack <= 0   it is no quickest way, and has no flow
    FREE     slack  = 0   it has no queue, and any flow up to its gate's offer
    QUEUED   slack >= 0   it has a queue, and its flow is its gate's offer

Free links form a forest. The labels of a tree move together, so a tree is called a *cluster*. With
the states given, the balance of the clusters is a small linear system in their shifts.

The labels move towards its solution, but never so far that a slack changes its sign. A link whose
slack reaches 0 becomes free, and merges two clusters (move.py). Once the solution is reached, the
flows on the free links follow from the balance of the nodes. A free link whose flow is negative or
above its offer is cut (forest.py), and the labels move again. Each step starts from the states of
the last, so that the work follows the number of links that really change their state.
"""
