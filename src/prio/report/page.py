"""report.html: one file, with no scripts and nothing to fetch.

The charts are HTML and inline SVG, not pictures, so that they reflow on a phone and the reader's
own fonts set the user's text.
"""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from prio.analysis.analyze import Analysis, result_of
from prio.analysis.warnings import alarms_of, imputation_note
from prio.analysis.wording import estimand, guard_note, headline, seed_note
from prio.core.errors import PrioError
from prio.io.files import as_path, located, write_files
from prio.report import methods
from prio.report.charts import marks
from prio.report.charts.catalogue import charts_of
from prio.report.tables import tables_of
from prio.report.text import counted, visible

# The first screen has room for so many lines of warnings, of about so many letters.
_WARNING_LINES, _LINE_LETTERS = 4, 160
_TITLE = "Treatment strategy for prioritized outcomes"


def write_report(
    analysis: Analysis, path: str | os.PathLike[str], *, title: str | None = None
) -> None:
    """Write an analysis as one HTML page, with no scripts and nothing to fetch.

    Args:
        analysis: From `prio.analyze`.
        path: The file. If writing fails, one already there is left as it was.
        title: The page's heading.

    Raises:
        PrioError: If the file cannot be written.
    """
    with located(visible(str(path))):
        target = _destination(as_path(path))
    write_files(target.parent, {target.name: render(analysis, title=title).encode()})


def render(
    analysis: Analysis,
    *,
    title: str | None = None,
    source: tuple[str, str] | None = None,
    note: str | None = None,
) -> str:
    """`source` is the data file's name and SHA-256, and `note` a line for the top of the page."""
    result = result_of(analysis)
    if not isinstance(title, str | None):
        raise PrioError(f"`title` must be text, not {type(title).__name__}.")
    return (
        _environment()
        .get_template("page.html")
        .render(
            title=title or _TITLE,
            note=note,
            result=result,
            headline=headline(result),
            warnings=alarms_of(result),
            leading=_leading(alarms_of(result)),
            imputed=imputation_note(result),
            estimand=estimand(result),
            seed_note=seed_note(result),
            guard=guard_note(result),
            charts=charts_of(result),
            tables=tables_of(result),
            manuscript=methods.manuscript(result),
            fine_print=methods.fine_print(result),
            provenance=methods.provenance(result, source),
        )
    )


def _leading(warnings: Sequence[str]) -> tuple[str, ...]:
    """The warnings that fit on the first screen, of which the last may be cut short."""
    shown, room = [], _WARNING_LINES
    for text in warnings:
        if room > 0:
            letters = room * _LINE_LETTERS
            shown.append(text if len(text) <= letters else text[: letters - 1] + "…")
            room -= 1 + len(text) // _LINE_LETTERS
    return tuple(shown)


def _path(line: marks.Line, x: marks.Axis, y: marks.Axis) -> str:
    """A curve has too many points for a loop in the template."""
    return " ".join(f"{100 * x.share(a):.2f},{100 - 100 * y.share(b):.2f}" for a, b in line.points)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("prio.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_printed,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.globals.update(counted=counted, marks=marks, path=_path)
    return environment


def _printed(value: object) -> object:
    """Every value that a template prints passes through here. Its only floats are coordinates."""
    if isinstance(value, float):
        return f"{value:.2f}"
    return visible(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _destination(path: Path) -> Path:
    if "\0" in str(path):
        raise PrioError("A file's name cannot hold a null character.")
    # A rename would put a plain file in the place of a device, or of a link.
    if path.exists() and not path.is_file():
        raise PrioError("This is a folder, a pipe or a device. Name a file, such as report.html.")
    return Path(os.path.realpath(path))
