"""Shows the progress that noisyop logs: as a bar on a terminal, and in plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_QUIET_SECONDS = 2.0  # work that is done by then shows no progress
_PLAIN_LINES = 4  # after the first, for work that counts its steps


class _Display(logging.Handler):
    """A record that has ``done`` and ``total`` fills the bar that far."""

    def __init__(self) -> None:
        super().__init__()
        self.console, self.began, self.part = Console(stderr=True), time.monotonic(), -1
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        self.bar = Progress(*columns, console=self.console, transient=True, redirect_stdout=False)
        self.task = self.bar.add_task("", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        if (elapsed := time.monotonic() - self.began) < _QUIET_SECONDS:
            return
        text, done, total = record.getMessage(), vars(record).get("done"), vars(record).get("total")
        if self.console.is_terminal:
            self.bar.update(self.task, description=text, completed=done, total=total)
            self.bar.start()
            return
        earlier, self.part = self.part, _PLAIN_LINES * (done or 0) // total if total else -1
        if not total or self.part != earlier:
            print(f"[{elapsed:4.0f} s] {text}", file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, display = logging.getLogger("noisyop"), _Display()
    level, propagated = logger.level, logger.propagate
    logger.propagate = False  # or a handler of the user's would show each step again
    logger.addHandler(display)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(display)
        logger.setLevel(level)
        logger.propagate = propagated
        if display.bar.live.is_started:
            display.bar.stop()
