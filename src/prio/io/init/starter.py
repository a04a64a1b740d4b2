"""A first study file for a data file: guesses to check, and gaps that only the user can fill."""

import os
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from prio.core.errors import PrioError
from prio.data.columns import Column
from prio.data.frames.cells import read_levels
from prio.data.frames.stacks import usual_imputation_column
from prio.data.frames.time_pairs import TimePair, is_cnsr
from prio.data.outliers import far_out, looks_like_code
from prio.data.spelling import name_key, value_key, value_text
from prio.data.study.design import FileOptions
from prio.data.study.plan import REPEATS
from prio.io.files import as_path, located
from prio.io.init.groups import GroupGuess
from prio.io.init.guessing import (
    DesignGuess,
    StageGuess,
    guess_design,
    guess_id,
    names_endpoints,
    usable_columns,
)
from prio.io.init.timed import reach
from prio.io.tables import decimals
from prio.io.tables.table import Table, read_table

_WIDTH = 96
_LONGEST_LABEL = 80
_CODE_CHANCE = 0.01


def guesses_in(starter: Path) -> Iterator[str]:
    """The lines of a first study file that say what was guessed, and what was left open."""
    guess, gap = r"^(id|stage_column|treatment|when|arms) = .*", r"(?<=^# )TO FILL IN: (?s:.*?)"
    said = re.finditer(rf"{guess}|{gap}(?=\.\s)", starter.read_text(encoding="utf-8"), re.M)
    return (found[0].replace("\n# ", " ") for found in said)


def write_starter(data: Path, out: Path | None = None) -> Path:
    """Write a study file to edit, beside the data unless `out` says where, and give its path."""
    data = as_path(data)
    with located(data.name):
        table = read_table(data, FileOptions())
        if table.frame.empty:
            raise PrioError("The data has no patients.")
    target = data.with_suffix(".toml") if out is None else as_path(out)
    with located(data.name):
        text = "\n".join(_lines(table, _relative(data, target.parent))) + "\n"
    with located(target.name):
        try:
            with target.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError as error:
            raise PrioError(
                "The file already exists, and is left as it is. Move it, or choose another name."
            ) from error
    return target


def _relative(data: Path, folder: Path) -> str:
    source = data.parent.resolve() / data.name
    try:
        return Path(os.path.relpath(source, folder.resolve())).as_posix()
    except ValueError:  # On Windows, there is no way from one drive to another.
        return source.as_posix()


def _lines(table: Table, data: str) -> Iterator[str]:
    frame = _readable(table)
    stacked_by = usual_imputation_column(frame)
    if stacked_by is not None:
        numbers = frame.pop(next(n for n in frame.columns if name_key(n) == name_key(stacked_by)))
        frame = frame[numbers.isin(numbers.iloc[-1:]).to_numpy()]
    id_column, stage_column = guess_id(frame)
    if id_column and stage_column:
        frame = _by_stage(frame, id_column, stage_column)
    frame = frame.drop(columns=[id_column] if id_column else [])
    columns = usable_columns(frame)
    design = guess_design(columns)
    yield from _comment(
        "A study file for prio. Everything here is a guess from the data: check it against the "
        "protocol, settle each TO FILL IN, and then run `prio check` on this file."
    )
    yield f"\ndata = {_text(data)}"
    yield (
        f"id = {_text(id_column)}  # likely: it tells patients apart"
        if id_column
        else '# id = "…"  # if a column names patients'
    )
    if stage_column:
        endpoints = names_endpoints(stage_column)
        example = "AVAL_OS is AVAL in the row for OS" if endpoints else "x_2 is x at stage 2"
        yield f"stage_column = {_text(stage_column)}  # long format: {example}"
    yield from _column_notes(
        columns,
        design,
        [*(n for n in frame.columns if n not in columns), *table.dates, *table.faults],
    )
    if table.sheet is not None:
        yield f"\n[file]\nsheet = {_text(table.sheet)}"
    yield f"\n[analysis]\nrepeats = {REPEATS}  # use the whole trial, so the seed hardly matters"
    yield from _stages(design, table)
    yield from _outcomes(design, columns, table)
    yield '\n# [derived]  # new columns, by formula\n# change = "week24 - baseline"'
    yield '\n# [labels]  # what the report calls a column\n# change = "Change in pain"'


def _readable(table: Table) -> pd.DataFrame:
    """Columns whose names are their own, with plain numbers, and labels in place of codes."""
    counts = Counter(map(name_key, table.frame.columns))
    distinct = [name for name in table.frame.columns if name and counts[name_key(name)] == 1]
    distinct = [name for name in distinct if name not in (*table.dates, *table.faults)]
    frame = table.frame[distinct].copy()
    for name in distinct if table.delimiter not in (None, ",") else ():
        # An ambiguous number may be in a column that the study will never use.
        with suppress(PrioError):
            frame[name] = decimals.with_found_mark(frame[[name]], [0], (), ";")[name]
    for name, labels in table.value_labels.items():
        if name in frame.columns:
            shown = {cell: labels.get(value_key(cell)) for cell in frame[name].dropna().unique()}
            # A 0 and 1 may be an outcome, which is read by its codes.
            if all(shown.values()) and set(map(value_key, shown)) != {"0", "1"}:
                frame[name] = frame[name].map(shown)
    return frame


def _by_stage(frame: pd.DataFrame, id_column: str, stage_column: str) -> pd.DataFrame:
    """Long data as wide, in time order, under the names that a study gives its columns."""
    stages = read_levels(frame[stage_column])
    levels = [value_text(level) for level in stages.levels or ()]
    cells = frame.drop(columns=stage_column).set_index(id_column)
    cells = cells.apply(lambda column: column.mask(read_levels(column).missing))
    varies = cells.groupby(level=0).nunique().max() > 1
    parts = [cells.loc[:, ~varies].groupby(level=0).first()]
    for code in sorted(range(len(levels)), key=lambda c: (len(levels[c]) * levels[c].isdigit(), c)):
        part = cells.loc[stages.values == code, varies]
        parts.append(part.add_suffix(f"_{levels[code]}"))
    # What is the same at every stage keeps its side of the columns that vary.
    first = int(varies.to_numpy().argmax())
    wide: pd.DataFrame = pd.concat(
        [parts[0].iloc[:, :first], *parts[1:], parts[0].iloc[:, first:]], axis=1
    )
    distinct = np.flatnonzero(~wide.columns.duplicated())
    return wide.take(distinct, axis=1).rename_axis(id_column).reset_index()


def _column_notes(
    columns: Mapping[str, Column], design: DesignGuess, unusable: list[str]
) -> Iterator[str]:
    codes = [f"{_key(n)} = [{found}]" for n, c in columns.items() if (found := _likely_codes(c))]
    yield (
        f"# missing_codes = {{ {', '.join(codes)} }}  # these stand out: do they mean missing?"
        if codes
        else "# missing_codes = [-99]  # values that mean missing"
    )
    yield '# categorical = ["…"]  # covariates whose numbers are categories'
    yield '# keep = "age >= 18"  # who is eligible, by what was known at baseline'
    if design.unplaced:
        yield ""
        yield from _comment(
            "Not placed. List each in `covariates` at the stage where it is first known, if that "
            f"is before a treatment, or else as an outcome if it is one: {_items(design.unplaced)}"
        )
    if design.copies:
        yield ""
        yield from _comment(f"Left out as copies of a treatment: {_items(design.copies)}")
    if unusable:
        yield ""
        yield from _comment(
            f"Left out as constant, ids, dates, free text or mixed: {_items(unusable)}"
        )


def _likely_codes(column: Column) -> str:
    far = np.unique(column.values[far_out(column.values, _CODE_CHANCE)])
    return "" if column.levels else ", ".join(map(value_text, filter(looks_like_code, far)))


def _stages(design: DesignGuess, table: Table) -> Iterator[str]:
    if not design.stages:
        yield ""
        yield from _comment(
            "TO FILL IN: a stage for each decision. No column is named like a treatment."
            + f" These have few enough values: {_items(design.candidates)}"
            * bool(design.candidates)
        )
        yield '# [[stage]]\n# treatment = "…"\n# covariates = []\n# arms = ["…", "…"]'
    for stage in design.stages:
        yield "\n[[stage]]"
        yield f"treatment = {_text(stage.treatment)}  # likely, by its name"
        yield from _covariates(stage, table)
        for group in stage.groups:
            yield from _group(group)


def _covariates(stage: StageGuess, table: Table) -> Iterator[str]:
    yield "# Unsure: from names and order. Keep only what was known before this treatment."
    line = f"covariates = [{_items(stage.covariates)}]"
    if len(line) <= _WIDTH and table.variable_labels.keys().isdisjoint(stage.covariates):
        yield line
    else:
        each = (f"  {_text(name)},{_label(name, table)}" for name in stage.covariates)
        yield from ("covariates = [", *each, "]")


def _group(group: GroupGuess) -> Iterator[str]:
    if group.when:
        wanted = {
            name: _value(values[0]) if len(values) == 1 else f"[{', '.join(map(_value, values))}]"
            for name, values in group.when.items()
        }
        yield "\n[[stage.group]]  # likely, from who had which arms; the rest have no choice"
        yield f"when = {{ {', '.join(f'{_key(n)} = {value}' for n, value in wanted.items())} }}"
    example = ", ".join(f"{_key(str(arm))} = …" for arm in group.arms)
    yield from _comment(
        f"Patients on each arm: {', '.join(map(str, group.arms.values()))}. A list means equal "
        f"probabilities; if the protocol's differ, write arms = {{ {example} }}."
    )
    if group.doubt:
        yield from _comment(f"TO FILL IN: the arms, since {group.doubt}.")
    yield "# " * bool(group.doubt) + f"arms = [{', '.join(map(_value, group.arms))}]"


def _outcomes(design: DesignGuess, columns: Mapping[str, Column], table: Table) -> Iterator[str]:
    yield ""
    yield from _comment(
        "TO FILL IN: the outcomes. Priorities and margins are clinical judgements, so prio does "
        "not guess them. Uncomment the outcomes that matter and put the most important first. "
        "Give each a margin: the largest difference in means that does not matter, in the "
        'outcome\'s units. Add better = "lower" where lower is better. These columns could be '
        "outcomes, and are in the data's order:"
    )
    timed = {pair.time: pair for pair in design.timed}
    arms = columns[design.stages[0].treatment] if design.stages else None
    for name in [name for name in columns if name in (*design.outcomes, *timed)] or ["…"]:
        yield ""
        if pair := timed.get(name):
            yield from _ask_event(pair, columns[pair.status], table)
            yield from _comment(
                f"TO FILL IN: the horizon for {_text(name)}, where follow-up reaches "
                f"{value_text(reach(columns[name], arms))}{' on every arm' * bool(arms)}. The "
                "outcome is the mean event-free time up to it, in the column's units; or add "
                'measure = "risk" or "event_free" for a share of patients by then.'
            )
        yield f"# [[outcome]]\n# column = {_text(name)}{_label(name, table)}"
        if pair:
            yield f'# event = {{ {_key(pair.status)} = "fill in" }}\n# horizon = "fill in"'
        yield '# margin = "fill in"'


def _ask_event(pair: TimePair, status: Column, table: Table) -> list[str]:
    """Codings differ, and a wrong guess would turn the outcome upside down."""
    labels, counts = table.value_labels.get(pair.status, {}), []
    for key, level in status.present().items():
        label = f" labelled {_text(labels[key])}" if key in labels else ""
        counts.append(f"{_value(level)}{label} (n = {(status.positions([key]) == 0).sum()})")
    standard = "; the CDISC standard has 0 for the event" * is_cnsr(pair.status)
    others = (
        " List the values that rule the event out, such as an earlier death, under `competing`, "
        "and those for no event yet under `censored`, in the same form as `event`."
    )
    return _comment(
        f"TO FILL IN: which value of {_text(pair.status)} is the event: {', '.join(counts)}"
        f"{standard}. By the names, {_text(pair.time)} is the time to it; if not, delete `event` "
        f"and `horizon`.{others * (len(counts) > 2)} Add terminal = true if nothing follows the "
        "event, as with death."
    )


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(text, _WIDTH, break_on_hyphens=False)]


def _label(name: str, table: Table) -> str:
    """The file's own description of a column, to end a line with."""
    label = table.variable_labels.get(name, "")
    shown = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
    return f"  # {_text(shown)}" if shown else ""


def _items(names: Iterable[str]) -> str:
    return ", ".join(map(_text, names))


def _text(text: str) -> str:
    """A TOML string. Whatever is not printable is escaped, so that a comment can hold it too."""
    if re.search("[\ud800-\udfff]", text):
        raise PrioError(f"The name {text!a} is not valid Unicode. Rename it.")
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in escaped) + '"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _value(label: object) -> str:
    text = str(label)
    return text if re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]{1,9})?", text) else _text(text)
