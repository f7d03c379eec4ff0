"""``python -m varred``."""

import sys

from varred._cli import main

if __name__ == "__main__":
    sys.exit(main())
