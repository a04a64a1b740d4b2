"""A study's formulas, applied to a frame."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Floats
from prio.core.errors import PrioError, suggestion
from prio.data.columns import Column, Rows
from prio.data.formulas.evaluation import (
    Scope,
    equal,
    evaluate,
    is_truth,
    renamed,
    truth,
    value_labels,
)
from prio.data.formulas.syntax import FormulaError, names_in, parse
from prio.data.frames.cells import find_column, pick_columns, read_input, read_levels
from prio.data.frames.labels import Codebooks
from prio.data.frames.long_format import source_of, widen
from prio.data.spelling import CellValue, name_key, value_key
from prio.data.study.derived import (
    definition,
    formula_for,
    inputs_of,
    made_of,
    pointed_at,
    sources_of,
)
from prio.data.study.design import Study, missing_codes_for, named_values, uses_of

# Where a frame that prio made says, among its `attrs`, which formulas it has been through.
_APPLIED = "prio.formulas"
_WHOLLY = "prio.prepared"
_KEEP = ""


@frozen
class LeftOut:
    """How many patients `keep` left out: where it is false, and where it is missing."""

    ineligible: int = 0
    unknown: int = 0


@frozen(eq=False)
class Derivation:
    """What applying a trial's formulas showed.

    Attributes:
        inputs: The columns that only formulas read, for the patients who were kept.
        undecided: The rows where `keep` is missing.
        unmatched: Each column and word that a formula compares, and that are never equal.
    """

    inputs: Mapping[str, Column]
    ineligible: int
    undecided: Rows
    unmatched: tuple[tuple[str, str], ...]


def as_prepared(frame: pd.DataFrame, study: Study, *, wholly: bool) -> pd.DataFrame:
    """Marks the formulas that are not to be applied again: all, or those that cannot be."""
    formulas = {**study.derived, **({_KEEP: study.keep} if study.keep else {})}
    applied = {
        name_key(name): definition(study.derived, text)
        for name, text in formulas.items()
        if wholly or any(find_column(frame, each) is None for each in inputs_of(text))
    }
    frame.attrs |= {_APPLIED: applied, _WHOLLY: wholly} if applied else {}
    return frame


def is_prepared(frame: pd.DataFrame) -> bool:
    return bool(frame.attrs.get(_WHOLLY))


@frozen
class Formulas:
    """Those of a study's formulas that a frame still needs."""

    derived: Mapping[str, str]
    keep: str | None

    @classmethod
    def for_frame(cls, frame: pd.DataFrame, study: Study, *, trial: bool) -> "Formulas":
        """New patients may bring a derived column in place of its inputs."""
        applied = frame.attrs.get(_APPLIED, {})

        def done(name: str, text: str | None) -> bool:
            return bool(text and applied.get(name_key(name)) == definition(study.derived, text))

        def given(name: str, text: str) -> bool:
            if find_column(frame, name) is None:
                return False
            sources = (source_of(frame, study, each) for each in sources_of(study.derived, [name]))
            lacking = any(find_column(frame, each) is None for each in sources)
            return done(name, text) or (lacking and not trial)

        derived = {name: text for name, text in study.derived.items() if not given(name, text)}
        return cls(derived, None if done(_KEEP, study.keep) else study.keep)

    def widened(self, frame: pd.DataFrame, study: Study, names: Iterable[str]) -> pd.DataFrame:
        """From long format: what these are made of, and any column that has a formula's name."""
        if study.stage_column is None or find_column(frame, study.stage_column) is None:
            return frame
        needed = made_of(self.derived, names)
        own = (
            n
            for n in needed
            if not formula_for(self.derived, n) or find_column(frame, n) is not None
        )
        return widen(frame, study, own)


class Deriver:
    """A frame's columns as formulas see them: value labels as their codes, and gaps as missing.

    Attributes:
        inputs: The frame's own columns that have been read, by name and as they are written.
    """

    def __init__(
        self, frame: pd.DataFrame, study: Study, formulas: Formulas, books: Codebooks
    ) -> None:
        self._frame, self._study, self._formulas = frame, study, formulas
        self._books = {name_key(name): book for name, book in books.items()}
        self._labels = {key: book.labels for key, book in self._books.items()}
        self._columns: dict[str, Column] = {}
        self.inputs: dict[str, Column] = {}
        self.scope = Scope(
            Rows(frame.index),
            lambda name: self._columns[name_key(name)],
            lambda name: self._labels.get(name_key(name), {}),
            np.ones(len(frame), dtype=bool),
        )

    def eligible(self) -> Floats:
        """1, 0, or NaN where it is not known. From here on, only the eligible can raise errors."""
        if (text := self._formulas.keep) is None:
            return np.ones(len(self._frame))
        # In `age >= 18 and bmi < 40`, a child's height of 0 does no harm.
        self._compute(inputs_of(text), self.scope.among(np.zeros(len(self._frame), dtype=bool)))
        with pointed_at(None, text):
            self._read_inputs(text)
            eligible = truth(parse(text), self.scope)
        self._compute(inputs_of(text), self.scope.among(eligible != 0))
        self.scope = self.scope.among(eligible == 1)
        return eligible

    def columns(self, names: Iterable[str]) -> pd.DataFrame:
        """As `pick_columns` gives them, had the derived ones been in the frame."""
        formulas = {name: formula_for(self._formulas.derived, name) for name in names}
        own = [name for name, text in formulas.items() if text is None]
        picked = pick_columns(self._frame, own)
        self._compute(formulas.keys() - own, self.scope)
        for name in (name for name in formulas if name not in own):
            column = self._columns[name_key(name)]
            as_words = is_condition(self._study, name)
            picked[name] = (
                (Column(column.values, (False, True)) if as_words else column).cells().to_numpy()
            )
        return picked[list(formulas)]

    def _compute(self, names: Iterable[str], scope: Scope) -> None:
        for name in made_of(self._formulas.derived, sorted(names)):
            if text := formula_for(self._formulas.derived, name):
                with pointed_at(name, text):
                    self._read_inputs(text)
                    self._columns[name_key(name)] = evaluate(parse(text), scope)
                    self._labels[name_key(name)] = value_labels(parse(text), scope)
                self._require_no_namesake(name, scope)

    def _read_inputs(self, text: str) -> None:
        for each in names_in(text):
            name, key = each.name, name_key(each.name)
            if key in self._columns:
                continue
            if find_column(self._frame, name) is None:
                hint = suggestion(name, [*map(str, self._frame), *self._study.derived])
                raise FormulaError(each.at, f"The data has no column {name!r}. {hint}")
            is_id = key == name_key(self._study.id or "")
            codes = () if is_id else missing_codes_for(self._study, name)
            self._columns[key] = self.inputs[name] = column = self._read(name, codes)
            if is_id or key == name_key(self._study.cluster or ""):
                cells = pick_columns(self._frame, [name])[name]
                self.scope.written[key] = read_levels(cells, codes, as_written=True)
            if (book := self._books.get(key)) and book.as_labels:
                self._columns[key] = renamed(column, book.codes)

    def _read(self, name: str, missing_codes: Sequence[CellValue]) -> Column:
        own = next(
            (u.name for u in uses_of(self._study) if name_key(u.name) == name_key(name)), name
        )
        cells = pick_columns(self._frame, [name])[name]
        return read_input(cells, missing_codes, named_values(self._study, own))

    def _require_no_namesake(self, name: str, scope: Scope) -> None:
        """The frame may have a column of that name only if it says the same."""
        if find_column(self._frame, name) is None:
            return
        codes = self._study.missing_codes
        own = self._read(name, () if isinstance(codes, Mapping) else codes)
        derived = self._columns[name_key(name)]
        same = equal(own, derived) == 1
        if own.levels is None and derived.levels is None:
            same = np.isclose(own.values, derived.values, rtol=1e-9, atol=1e-12)
        if (differ := ~same & ~own.missing & scope.asked).any():
            raise PrioError(
                f"The data has a column {name!r} of its own, which differs from the formula of "
                f"that name in {scope.rows.name(differ)}. Rename one of them."
            )


def is_condition(study: Study, name: str) -> bool:
    """Whether a derived column is true or false. It is 1 or 0 if the study knows it so."""
    text, named = formula_for(study.derived, name), map(value_key, named_values(study, name))
    return bool(text and is_truth(parse(text)) and not {"0", "1"} & set(named))
