"""A sweep's folder: what is stored in it, and how it is read."""

__all__: list[str] = []
