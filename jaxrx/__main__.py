"""``python -m jaxrx`` runs the command line."""

import sys

from jaxrx.cli import main

if __name__ == "__main__":
    sys.exit(main())
