"""The HTML report. It reads stores and never solves."""

__all__: list[str] = []
