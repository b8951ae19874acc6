"""One line on standard error that says what long work is doing. Quick work shows nothing."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[str], None]
_QUIET_SECONDS = 2.0
# A log gets a new line each time, where a terminal or a notebook overwrites the last.
_SECONDS_BETWEEN = {True: 0.25, False: 10.0}


@contextmanager
def shown(progress: bool | Progress) -> Iterator[Progress]:
    """Gives the function that hears what is being done: `progress` itself, if it is one."""
    if callable(progress):
        yield progress
    elif not progress or sys.stderr is None:
        yield lambda doing: None
    else:
        line = _Line()
        line.start()
        try:
            yield line.hear
        finally:
            line.ended.set()
            line.join()


class _Line(threading.Thread):
    """Writes from a thread of its own, since a solver can be silent for many seconds."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.ended, self._doing, self._stream = threading.Event(), "Starting", sys.stderr

    def hear(self, doing: str) -> None:
        self._doing = doing

    def run(self) -> None:
        live = self._stream.isatty() or "ipykernel" in sys.modules
        began, width = time.monotonic(), 0
        pause = max(_QUIET_SECONDS, _SECONDS_BETWEEN[live])
        while not self.ended.wait(pause):
            text = f"{self._doing} ({time.monotonic() - began:.0f} s)"
            width, pause = max(width, len(text)), _SECONDS_BETWEEN[live]
            print(
                f"\r{text:{width}}" if live else f"{text}\n", end="", file=self._stream, flush=True
            )
        if live and width:
            print(f"\r{'':{width}}\r", end="", file=self._stream, flush=True)
