"""The assignment problem as checked data: a network, its changes and its demand."""
