"""Progress of a run or a long solve: a bar on a terminal, and a few plain lines elsewhere."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_PLAIN_LINES = 4  # after the first

_QUIET_SECONDS = 2.0  # work that is done by then shows no progress


class Bar:
    def __init__(self) -> None:
        self.total = 0
        self._began, self._printed = time.monotonic(), -1
        self._bar = Progress(
            BarColumn(),
            TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar.live.is_started:
            self._bar.stop()

    def show(self, done: int, total: int) -> None:
        self.total, text = total, f"{done} of {total} jobs done"
        if 0 < done < total:
            left = (time.monotonic() - self._began) * (total - done) / done
            text += (
                f", about {left / 60:.0f} min left" if left > 90 else f", about {left:.0f} s left"
            )
        if sys.stderr.isatty():
            self._bar.update(self._task, completed=done, total=total, description=text)
            self._bar.start()
        elif (part := _PLAIN_LINES * done // total) > self._printed:
            self._printed = part
            print(text, file=sys.stderr, flush=True)


class _Display(logging.Handler):
    """A record that has ``done`` and ``total`` fills the bar that far."""

    def __init__(self) -> None:
        super().__init__()
        self.console, self.began = Console(stderr=True), time.monotonic()
        columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
        self.bar = Progress(*columns, console=self.console, transient=True, redirect_stdout=False)
        self.task = self.bar.add_task("", total=None)

    def emit(self, record: logging.LogRecord) -> None:
        if (elapsed := time.monotonic() - self.began) < _QUIET_SECONDS:
            return
        text, total = record.getMessage(), getattr(record, "total", None)
        if self.console.is_terminal:
            done = getattr(record, "done", None)
            self.bar.update(self.task, description=text, completed=done, total=total)
            self.bar.start()
        else:
            self.console.out(f"[{elapsed:4.0f} s] {text}", highlight=False)


@contextmanager
def showing_progress() -> Iterator[None]:
    logger, display = logging.getLogger("noisyop"), _Display()
    level = logger.level
    logger.addHandler(display)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(display)
        logger.setLevel(level)
        if display.bar.live.is_started:
            display.bar.stop()
