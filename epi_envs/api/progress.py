"""One line on standard error that says what long work is doing. Quick work shows nothing."""

import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from rich.console import Console
from rich.live import Live

from epi_envs.analysis.playing import Progress, silent

_QUIET_SECONDS = 2.0
# A log or a notebook gets a new line each time, where a terminal overwrites the last.
_SECONDS_BETWEEN = {True: 0.25, False: 8.0}


@contextmanager
def shown(progress: bool | Progress) -> Iterator[Progress]:
    """Gives the function that hears what is being done: `progress` itself, if it is one."""
    if callable(progress):
        yield progress
    elif not progress or sys.stderr is None:
        yield silent
    else:
        heard, ended = deque(["Starting"], 1), threading.Event()
        # It writes from a thread of its own, since a solver can be silent for many seconds.
        writer = threading.Thread(target=_write, args=(heard, ended), daemon=True)
        writer.start()
        try:
            yield heard.append
        finally:
            ended.set()
            writer.join()


def _write(heard: deque[str], ended: threading.Event) -> None:
    began = time.monotonic()
    if ended.wait(_QUIET_SECONDS):
        return
    console = Console(stderr=True, force_jupyter=False, markup=False, highlight=False)
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as line:
        show = partial(line.update, refresh=True) if console.is_terminal else console.out
        while not ended.wait(_SECONDS_BETWEEN[console.is_terminal]):
            show(f"{heard[0]} ({time.monotonic() - began:.0f} s)")
