"""`python -m taichi_raster`."""

import sys

from taichi_raster.cli import main

if __name__ == "__main__":
    sys.exit(main())
