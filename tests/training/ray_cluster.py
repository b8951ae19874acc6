"""Starts a Ray head and a second node, sweeps on them, and kills the second while it trains.

`test_sweeps` runs this inside network and process namespaces of its own.
"""

import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

HOST = "127.0.0.2"  # loopback too, but Ray would swap 127.0.0.1 for an outward address
ADDRESS = f"{HOST}:6390"
MEGABYTE = 2**20


def start_node(scratch, *arguments):
    """Everything that the node starts inherits `scratch` as its TMPDIR, and is known by that."""
    scratch.mkdir()
    limits = [
        "--num-cpus=1",
        f"--object-store-memory={100 * MEGABYTE}",
        f"--memory={2000 * MEGABYTE}",
    ]
    command = [Path(sys.executable).with_name("ray"), "start", "--disable-usage-stats"]
    variables = os.environ | {"TMPDIR": str(scratch)}
    subprocess.run(
        [*command, f"--node-ip-address={HOST}", *limits, *arguments], env=variables, check=True
    )


def kill_node(scratch):
    for variables in Path("/proc").glob("[0-9]*/environ"):
        with suppress(OSError):
            if f"TMPDIR={scratch}".encode() in variables.read_bytes().split(b"\0"):
                os.kill(int(variables.parent.name), signal.SIGKILL)


def came_back(scratch):
    """Whether a checkpoint of the run that this node is training has reached the sweep's folder."""
    for recipe in scratch.glob("*/run.json"):
        seed = json.loads(recipe.read_text())["seed"]
        return Path(f"out/hcv/ppo/seed{seed}/checkpoint.npz").exists()
    return False


def main(folder):
    head, second = folder / "a", folder / "b"
    start_node(head, "--head", "--port=6390", "--include-dashboard=false")
    start_node(second, f"--address={ADDRESS}")
    arguments = f"sweep --env hcv --seeds 0-1 --steps 20000 --num-envs 8 --out out --ray {ADDRESS}"
    sweep = subprocess.Popen([sys.executable, "-m", "epi_envs", *arguments.split()])
    while not came_back(second):
        assert sweep.poll() is None, "the second node never sent a checkpoint"
        time.sleep(0.05)
    kill_node(second)
    assert not list(second.glob("*/model.zip")), "the run had finished before the kill"
    assert sweep.wait() == 0
    kill_node(head)


if __name__ == "__main__":
    assert os.getpid() == 1, "not in a process namespace of its own"
    assert [name for _, name in socket.if_nameindex() if name.startswith(("eth", "en", "wl"))] == []
    os.environ |= {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_worker_niceness": "0",  # or other tests would starve the workers
        "RAY_health_check_period_ms": "1000",
        "SPT_NOENV": "1",  # or renaming a worker would wipe its environment
    }
    # A socket's path has to be short.
    with TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as name:
        main(Path(name))
