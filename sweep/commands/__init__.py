"""What each command does. Each returns its exit status."""

__all__: list[str] = []
