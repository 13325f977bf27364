"""The exception that the package raises on purpose."""


class SweepError(ValueError):
    """A sweep or its results cannot be opened as asked; the message names the cause."""
