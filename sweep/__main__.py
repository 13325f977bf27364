"""``python -m sweep`` is the command ``due-sweep``."""

import sys

from sweep.cli import main

if __name__ == "__main__":
    sys.exit(main())
