"""`python -m mabs_dask` is the `mabs` command."""

import sys

from mabs_dask.cli import launch

if __name__ == "__main__":
    sys.exit(launch())
