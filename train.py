"""The same as `epi-envs train`."""

import sys

from epi_envs.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
