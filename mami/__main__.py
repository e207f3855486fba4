"""`python -m mami`."""

import sys

from mami.cli import main

if __name__ == "__main__":
    sys.exit(main())
