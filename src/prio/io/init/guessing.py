"""Guesses at a trial's design, from its columns' names, order and values."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from prio.core.errors import PrioError
from prio.data import limits
from prio.data.columns import Column, Rows
from prio.data.diagnostics.reading import BEFORE_ID
from prio.data.frames.cells import read_covariate, read_levels, require_few_levels
from prio.data.frames.time_pairs import TimePair, pairs_with
from prio.data.spelling import name_key, value_key, words_in
from prio.io.init.baseline import baseline_block, names_baseline
from prio.io.init.groups import GroupGuess, doubt_about, guess_groups
from prio.io.init.timed import guess_timed, stopped_early

# `site_id` passes too, since a guess must also tell the rows apart.
_ID_WORD = re.compile(rf"({BEFORE_ID}|case|study)?id(num|no)?")
_PERSON_WORD = re.compile(r"patient|subject|subj|participant|record")
_STAGE_WORD = re.compile(r"stage|phase|period|visit|wave|step|time")
_TREATMENT_WORD = re.compile(
    r"treat(ment)?s?|trt[pa]?|tx|rx|arms?|rand(omi[sz](ed|ation))?|assign(ed|ment)?"
    r"|alloc(ated|ation)?|intervention"
)
_WEAK_TREATMENT_WORD = re.compile(r"group|grp|condition|drug|therapy")
_PLAIN_WORD = re.compile(
    r"[a-z]|[pa]n|c(o?de?)?|num|label|name|group|grp|study|trial|planned|to|of|at|random"
    r"|first|second|third|initial|next|later|st|nd|rd|re"
)
_MOST_ARMS = 8
_MOST_CANDIDATES = 8
_COPY_SHARE = 0.85
_ATTENDED = 0.9
_MOST_CONDITION_LEVELS = 6


@frozen
class StageGuess:
    treatment: str
    covariates: tuple[str, ...]
    groups: tuple[GroupGuess, ...]


@frozen
class DesignGuess:
    """What the columns suggest.

    Attributes:
        candidates: If no name tells of a treatment, the columns that could be one.
        outcomes: Columns that could be plain outcomes, in the file's order.
        timed: Times and statuses that could be timed ones.
        unplaced: Usable columns whose time is unknown.
        copies: Columns that repeat a treatment.
    """

    stages: tuple[StageGuess, ...]
    candidates: tuple[str, ...]
    outcomes: tuple[str, ...]
    timed: tuple[TimePair, ...]
    unplaced: tuple[str, ...]
    copies: tuple[str, ...]


def guess_id(frame: pd.DataFrame) -> tuple[str | None, str | None]:
    """The id column, and the stage column if a patient has a row for each stage."""
    names = [str(name) for name in frame.columns]
    named = [n for word in (_ID_WORD, _PERSON_WORD) for n in names if _has_word(n, word)]
    columns = {name: read_levels(frame[name]) for name in dict.fromkeys([*named, *names[:1]])}
    whole = [n for n, c in columns.items() if _could_identify(c) and not pairs_with(n, c, frame)]
    stages = [*filter(names_endpoints, names), *(n for n in names if _has_word(n, _STAGE_WORD))]
    for name in whole:
        if len(columns[name].levels or ()) == len(frame):
            return name, None
        for stage in stages if name in named and len(names) > 2 else ():
            if _tells_rows_apart(frame, stage, columns[name]):
                return name, stage
    return None, None


def names_endpoints(name: str) -> bool:
    """CDISC's files have a row for each patient and endpoint."""
    return name_key(name) == "paramcd"


def usable_columns(frame: pd.DataFrame) -> dict[str, Column]:
    """The columns that vary, and hold numbers or a few levels: not dates, notes or mixtures."""
    usable = {}
    for name in map(str, frame.columns):
        try:
            column = read_covariate(frame[name], Rows(frame.index), ())
            require_few_levels(column, name, declared=False)
        except PrioError:
            continue
        if _count(column) > 1 and not (_count(column) == len(frame) and _has_word(name, _ID_WORD)):
            usable[name] = column
    return usable


def guess_design(columns: Mapping[str, Column]) -> DesignGuess:
    """Exports tend to run in time order, so what precedes a treatment is taken as its history."""
    treatments, candidates = _treatments(columns)
    copies = [
        name
        for name, column in columns.items()
        if name not in treatments and _count(column) <= _MOST_ARMS and _names_treatment(name)
        if any(_is_copy(name, each, columns) for each in treatments)
    ]
    timed = guess_timed(columns, treatments)
    follow_up = [name for pair in timed for name in (pair.time, pair.status)]
    names = [name for name in columns if name not in (*copies, *follow_up)]
    rest = [name for name in names if name not in treatments]
    places = {name: place for place, name in enumerate(columns)}
    baseline = [name for name in rest if names_baseline(name)]
    after = list(columns)[places[treatments[-1]] + 1 :] if treatments else []
    early = {*baseline, *baseline_block(after, follow_up)}
    outcomes = [n for n in after if n in rest and n not in early and _could_be_outcome(columns[n])]
    # With no outcome after the last treatment, or follow-up before the first, the order is not
    # that of time.
    late = [[places[name] > places[each] for each in treatments] for name in follow_up]
    in_order = bool(treatments and (outcomes or any(map(all, late))) and all(map(any, late)))
    stages: list[StageGuess] = []
    start = 0
    for treatment in treatments:
        position = names.index(treatment)
        earlier = [name for name in names[: position if in_order else None] if name != treatment]
        few = [n for n in earlier if _count(columns[n]) <= _MOST_CONDITION_LEVELS]
        later = treatments[len(stages) :]
        causes = [n for n in few if n not in later and (n in treatments or not _names_treatment(n))]
        times = [columns[pair.time] for pair in timed if stages]
        rows = np.flatnonzero(~stopped_early(columns[treatment], times))
        known = {name: columns[name].take(rows) for name in causes}
        groups = guess_groups(columns[treatment].take(rows), known)
        before = treatments[: len(stages)]
        groups = tuple(evolve(g, doubt=doubt_about(g, columns, treatment, before)) for g in groups)
        conditions = {name for group in groups for name in group.when}
        new = [n for n in names[start:position] if n in rest and not (stages and n in baseline)]
        new += [] if stages else [n for n in baseline if n not in new]
        new = [n for n in new if in_order and n not in conditions]
        stages.append(StageGuess(treatment, tuple(new), groups))
        start = position
    placed = {n for s in stages for g in s.groups for n in (*s.covariates, *g.when)}
    free = [name for name in rest if name not in placed]
    if not in_order:
        outcomes = [n for n in free if n not in baseline and _could_be_outcome(columns[n])]
    unplaced = [name for name in free if not in_order or name not in outcomes]
    return DesignGuess(
        tuple(stages),
        tuple(name for name in candidates if name not in follow_up),
        tuple(outcomes),
        tuple(timed),
        tuple(unplaced),
        tuple(copies),
    )


def _treatments(columns: Mapping[str, Column]) -> tuple[list[str], list[str]]:
    """The columns that are named like assigned treatments; or failing that, candidates."""
    possible = [name for name, column in columns.items() if _count(column) <= _MOST_ARMS]
    for word in (_TREATMENT_WORD, _WEAK_TREATMENT_WORD):
        if named := [name for name in possible if _names_only(name, word)]:
            return _without_summaries(named, columns)[: limits.STAGES], []
    ranked = sorted(possible, key=lambda n: (not _names_treatment(n), _imbalance(columns[n])))
    return [], ranked[:_MOST_CANDIDATES]


def _names_only(name: str, word: re.Pattern[str]) -> bool:
    """With any other word, a column is about a treatment: `trt_compliance`, or `prior_therapy`."""
    words = words_in(name)
    others = (w for w in words if not (word.fullmatch(w) or _STAGE_WORD.fullmatch(w)))
    told = _has_word(name, word) or (word is _TREATMENT_WORD and _names_treatment(name))
    return told and all(map(_PLAIN_WORD.fullmatch, others))


def _names_treatment(name: str) -> bool:
    # A1, A2 is the notation of the field.
    return bool(re.fullmatch(r"a[_.]?[0-9]?", name.lower())) or _has_word(name, _TREATMENT_WORD)


def _is_copy(name: str, other: str, columns: Mapping[str, Column]) -> bool:
    """One treatment as codes and as labels, or as planned and as received."""
    pairs = pd.DataFrame({"a": columns[name].values, "b": columns[other].values}).fillna(np.inf)
    counts = pairs.value_counts()
    alike = min(counts.groupby(level=side).max().sum() for side in "ab") / len(pairs)
    # A later stage may keep most patients on the treatment that they had.
    stages = {int(number) for each in (name, other) for number in re.findall("[0-9]+", each)}
    return bool(alike == 1 or (alike >= _COPY_SHARE and len(stages) < 2))


def _without_summaries(names: Sequence[str], columns: Mapping[str, Column]) -> list[str]:
    """Leave out a column that only sums up another, as "any treatment" does "which arm"."""
    kept: list[str] = []
    names = names[: 4 * limits.STAGES]
    names = [n for i, n in enumerate(names) if not any(_is_copy(n, m, columns) for m in names[:i])]
    for name in sorted(names, key=lambda name: -_count(columns[name])):
        numbered = re.search("[0-9]", name)
        if numbered or not any(_sums_up(columns[name], columns[other]) for other in kept):
            kept.append(name)
    return [name for name in names if name in kept]


def _sums_up(coarse: Column, fine: Column) -> bool:
    pairs = pd.DataFrame({"fine": fine.values, "coarse": coarse.values}).drop_duplicates()
    # If each level leads to a choice of its own arms, these are two stages.
    return pairs["fine"].is_unique and not pairs["coarse"].duplicated(keep=False).all()


def _imbalance(column: Column) -> float:
    counts = np.unique(column.values[~column.missing], return_counts=True)[1]
    return float(counts.max() / counts.min())


def _count(column: Column) -> int:
    return len(np.unique(column.values[~column.missing]))


def _could_identify(column: Column) -> bool:
    fractions = any(re.fullmatch(r"-?[0-9]*[.,][0-9]+", str(x)) for x in column.levels or ())
    return not column.missing.any() and not fractions


def _tells_rows_apart(frame: pd.DataFrame, name: str, patient: Column) -> bool:
    stage = read_levels(frame[name])
    pairs = pd.DataFrame({"stage": stage.values, "patient": patient.values})
    most = limits.OUTCOMES if names_endpoints(name) else limits.STAGES + 1
    if _count(stage) > most or stage.missing.any() or pairs.duplicated().any():
        return False
    # Beside a status, `time` numbers visits only if there is one that nearly everyone came to.
    attended = pairs["stage"].value_counts().max() / _count(patient)
    return attended >= _ATTENDED or not pairs_with(name, stage, frame)


def _could_be_outcome(column: Column) -> bool:
    levels: Collection[str] = {value_key(level) for level in column.levels or ()}
    return all(level in ("yes", "no") for level in levels)


def _has_word(name: str, word: re.Pattern[str]) -> bool:
    return any(map(word.fullmatch, words_in(name)))
