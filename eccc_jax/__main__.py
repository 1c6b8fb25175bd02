"""`python -m eccc_jax` is the command `eccc-jax`."""

import sys

from eccc_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
