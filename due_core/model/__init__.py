"""The question, as checked plain data: a network, its changes and its demand."""
