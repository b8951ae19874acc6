"""The same as `epi-envs evaluate`."""

import sys

from epi_envs.cli.main import main

if __name__ == "__main__":
    main(["evaluate", *sys.argv[1:]])
