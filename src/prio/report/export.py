"""An analysis's tables, figures and methods, as files for a manuscript."""

import warnings
from io import BytesIO

import pandas as pd
from attrs import evolve
from matplotlib import rc_context

from prio.analysis.result import Result
from prio.io.csv_output import csv_file
from prio.report.charts.catalogue import charts_of
from prio.report.charts.marks import Chart
from prio.report.drawing.painter import figure_of
from prio.report.methods import manuscript
from prio.report.tables import Table, tables_of
from prio.report.text import visible


def exported(result: Result, note: str | None = None) -> dict[str, bytes]:
    """By file name, each ending with any `note`. The same result gives the same bytes."""
    notes, charts = [note] if note else [], charts_of(result).items()
    return {
        "methods.txt": f"{visible(' '.join([manuscript(result), *notes]))}\n".encode(),
        **{f"{key}.csv": _csv(table, notes) for key, table in tables_of(result).items()},
        **{f"{key}.svg": _svg(evolve(each, notes=[*each.notes, *notes])) for key, each in charts},
    }


def _csv(table: Table, notes: list[str]) -> bytes:
    blank = [""] * (len(table.headers) - 1)
    lines = [table.headers, *table.rows, *([each, *blank] for each in (table.note, *notes) if each)]
    headers, *rows = ([visible(cell) for cell in line] for line in lines)
    return csv_file(pd.DataFrame(rows, columns=headers))


def _svg(chart: Chart) -> bytes:
    content = BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "prio"}), warnings.catch_warnings():
        # The text stays text, so the reader's fonts draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure_of([chart], any_font=True).savefig(content, format="svg", metadata={"Date": None})
    return content.getvalue()
