"""The exception that the package raises on purpose."""


class SweepError(ValueError):
    """Stored results cannot be opened as asked; the message names the cause."""
