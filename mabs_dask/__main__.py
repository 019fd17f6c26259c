"""`python -m mabs_dask` is the `mabs` command."""

import sys

from mabs_dask.cli import main

if __name__ == "__main__":
    sys.exit(main())
