"""Writing to the terminal. Users' text is never read as markup or as control codes."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_LINES = 10


def say(text: str = "") -> None:
    print(_printable(text))


def note(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns, never cut or wrapped, so that the output is the same on every terminal."""
    from rich.cells import cell_len

    lines = [[_printable(str(cell)) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    for line in lines:
        padded = (cell + " " * (w - cell_len(cell)) for cell, w in zip(line, widths, strict=True))
        say("  ".join(padded).rstrip())


@contextmanager
def progress(*, time_left: bool = False) -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and a line now and then in a log."""
    if not sys.stderr.isatty():
        yield _Lines(time_left)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = [BarColumn(), MofNCompleteColumn(), *[TimeRemainingColumn()] * time_left]
    console = Console(stderr=True)
    with Progress(*columns, "{task.description}", console=console, transient=True) as bar:
        task = bar.add_task("")
        yield lambda doing, done, total: bar.update(
            task, description=doing, completed=done, total=total
        )


class _Lines:
    def __init__(self, time_left: bool) -> None:
        self._time_left = time_left
        self._start = self._shown_at = time.monotonic()
        self._shown = ""

    def __call__(self, doing: str, done: int, total: int) -> None:
        now = time.monotonic()
        due = now - self._shown_at > _SECONDS_BETWEEN_LINES or done in (1, total)
        if doing != self._shown or due:
            self._shown, self._shown_at = doing, now
            left = timedelta(seconds=round((now - self._start) * (total - done) / max(1, done)))
            note(
                f"[{done}/{total}] {doing}"
                + f", about {left} left" * (self._time_left and done > 0)
            )


def _printable(text: str) -> str:
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
