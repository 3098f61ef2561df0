"""``python -m rmixed`` is the ``rmixed`` command."""

import sys

from rmixed.cli import main

if __name__ == "__main__":
    sys.exit(main())
