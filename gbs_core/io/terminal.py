"""What a run shows. It writes to the real terminal even while library chatter goes to a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_SECONDS_BETWEEN_LINES = 10


def console(*, stderr: bool = False) -> Console:
    return _console(sys.__stderr__ if stderr else sys.__stdout__)


def _console(stream: TextIO | None) -> Console:
    """A console without markup, so that users' text stays text."""
    width = None if stream is not None and stream.isatty() else 200
    is_terminal = None if stream is None else stream.isatty()  # A notebook sets FORCE_COLOR.
    return Console(
        file=stream,
        width=width,
        markup=False,
        highlight=False,
        emoji=False,
        force_terminal=is_terminal,
        force_jupyter=False,
    )


def say(message: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(message, soft_wrap=True)


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(
    label: str, total: float, *, in_library: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the amount of work just done.

    A call of the library writes where a notebook shows it, and is silent if it is over quickly.
    """
    screen = _console(sys.stderr) if in_library else console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}"),
    )
    bar = Progress(
        *columns,
        console=screen,
        transient=True,
        refresh_per_second=2,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task(label, total=total, left="")
    started = last_line = first_time = time.monotonic()
    done = first_done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, first_done, first_time, last_line
        now = time.monotonic()
        done += amount
        if not first_done:  # The first result also waited for workers and compilation.
            first_done, first_time = done, now
        if done == first_done or done >= total:
            return
        left = f"about {duration((total - done) * (now - first_time) / (done - first_done))} left"
        bar.update(task, completed=done, left=left)
        if not screen.is_terminal and now - last_line > _SECONDS_BETWEEN_LINES:
            last_line = now
            screen.print(f"{label}: {done / total:.0%}, {left}", soft_wrap=True)

    if screen.is_terminal:
        bar.start()
    try:
        yield advance
    finally:
        if screen.is_terminal:
            bar.stop()
    if last_line > started or not in_library:
        screen.print(f"{label}: done in {duration(time.monotonic() - started)}", soft_wrap=True)
