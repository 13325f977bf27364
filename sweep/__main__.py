"""``python -m sweep`` is the command ``due-sweep``."""

from sweep.cli import script

if __name__ == "__main__":
    script()
