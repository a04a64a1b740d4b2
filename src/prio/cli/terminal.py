"""Writing to the terminal. Users' text is never read as markup or as control codes."""

import re
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta

from prio.core.errors import PrioError, PrioWarning

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_SECONDS_BETWEEN_LINES = 10
_STEPS_TO_JUDGE_PACE = 30
COLUMNS = 100


def say(text: str = "") -> None:
    with _standard_output():
        print(_printable(text), flush=True)


def say_exactly(content: bytes) -> None:
    with _standard_output():
        sys.stdout.buffer.write(content)
        sys.stdout.flush()


@contextmanager
def _standard_output() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # The reader has had enough, which is no error.
    except OSError as error:
        # Otherwise Python would try the same output again as it ends.
        with suppress(OSError):
            sys.stdout.close()
        raise PrioError(f"Standard output cannot be written: {error.strerror or error}.") from error


def note(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    note(f"Warning: {text}")


def wrapped(text: str, most_lines: int | None = None, columns: int = COLUMNS) -> str:
    """Broken into lines by the room that it takes on a terminal, and cut short with an ellipsis."""
    from rich.cells import cell_len, chop_cells, set_cell_size

    lines = list[str]()
    for word in (part for each in _printable(text).split() for part in chop_cells(each, columns)):
        if lines and cell_len(f"{lines[-1]} {word}") <= columns:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    if most_lines and len(lines) > most_lines:
        rest = " ".join(lines[most_lines - 1 :])
        lines[most_lines - 1 :] = [set_cell_size(rest, columns - 3).rstrip() + "..."]
    return "\n".join(lines)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Those raised meanwhile, for the caller to show. If it fails, they are shown here."""
    held = list[str]()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: held.append(str(message))
        try:
            yield held
        except BaseException:
            for text in held:
                warn(text)
            raise


@contextmanager
def counted_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Those that prio raises meanwhile. They are still shown."""
    with warnings.catch_warnings(record=True) as raised:
        try:
            yield raised
        finally:
            for each in raised:
                warn(str(each.message))
            raised[:] = [each for each in raised if issubclass(each.category, PrioWarning)]


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], units: Sequence[str] = ()
) -> None:
    """Aligned columns, never cut or wrapped, so that the output is the same on every terminal.

    Any `units` go under the last of the headings.
    """
    from rich.cells import cell_len

    top = [header, [""] * (len(header) - len(units)) + [*units]] if any(units) else [header]
    lines = [[_printable(str(cell)) for cell in row] for row in (*top, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(len(top), ["-" * width for width in widths])
    for line in lines:
        padded = (cell + " " * (w - cell_len(cell)) for cell, w in zip(line, widths, strict=True))
        say("  ".join(padded).rstrip())


@contextmanager
def progress(*, sparing: bool = False) -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal, and a line now and then in a log. Both give the time left.

    A `sparing` log has no line for a short run, and ever fewer as a long one goes on.
    """
    start = time.monotonic()

    def described(doing: str, done: int, total: int) -> str:
        spent = time.monotonic() - start
        # The first steps say little of the pace: they include starting the workers.
        if not min(total / 10, _STEPS_TO_JUDGE_PACE) <= done < total:
            return doing
        return f"about {timedelta(seconds=round(spent * (total - done) / done))} left. {doing}"

    if not sys.stderr.isatty():
        shown_at = start

        def line(doing: str, done: int, total: int) -> None:
            nonlocal shown_at
            wait = max(_SECONDS_BETWEEN_LINES, 4 * (shown_at - start) * sparing)
            if time.monotonic() - shown_at > wait or (done in (0, 1, total) and not sparing):
                shown_at = time.monotonic()
                note(f"[{done}/{total}] {described(doing, done, total)}")

        yield line
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    columns = (BarColumn(bar_width=20), MofNCompleteColumn())
    with Progress(
        *columns, "{task.description}", console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task("")
        yield lambda doing, done, total: bar.update(
            task, description=described(doing, done, total), completed=done, total=total
        )


def _printable(text: str) -> str:
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)
