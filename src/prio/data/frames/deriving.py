"""A study's formulas, applied to a frame."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Floats
from prio.core.errors import PrioError, suggestion
from prio.data.columns import Column, Rows
from prio.data.formulas.evaluation import Scope, equal, evaluate, is_truth, truth
from prio.data.formulas.syntax import FormulaError, names_in, parse
from prio.data.frames.cells import find_column, pick_columns, read_input
from prio.data.frames.labels import Codebooks, require_no_stray_codes
from prio.data.spelling import name_key, value_key
from prio.data.study.derived import formula_for, inputs_of, made_of, pointed_at, sources_of
from prio.data.study.design import Study, missing_codes_for, named_values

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
        name_key(name): text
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

        def given(name: str, text: str) -> bool:
            if find_column(frame, name) is None:
                return False
            lacking = (find_column(frame, n) is None for n in sources_of(study.derived, [name]))
            return applied.get(name_key(name)) == text or (not trial and any(lacking))

        derived = {name: text for name, text in study.derived.items() if not given(name, text)}
        return cls(derived, None if applied.get(_KEEP) == study.keep else study.keep)


class Deriver:
    """A frame's columns as formulas see them: value labels as their codes, and gaps as missing.

    Attributes:
        inputs: The frame's own columns that have been read, by name.
    """

    def __init__(
        self, frame: pd.DataFrame, study: Study, formulas: Formulas, books: Codebooks
    ) -> None:
        self._frame, self._study, self._formulas = frame, study, formulas
        self._books = {name_key(name): book for name, book in books.items()}
        self._columns: dict[str, Column] = {}
        self.inputs: dict[str, Column] = {}
        everyone = np.ones(len(frame), dtype=bool)
        self.scope = Scope(Rows(frame.index), self._column, self._codes, everyone)

    def eligible(self) -> Floats:
        """1, 0, or NaN where it is not known."""
        if (text := self._formulas.keep) is None:
            return np.ones(len(self._frame))
        self._compute(inputs_of(text))
        with pointed_at(None, text):
            self._read_inputs(text)
            return truth(parse(text), self.scope)

    def columns(self, names: Iterable[str]) -> pd.DataFrame:
        """As `pick_columns` gives them, had the derived ones been in the frame."""
        formulas = {name: formula_for(self._formulas.derived, name) for name in names}
        own = [name for name, text in formulas.items() if text is None]
        picked = pick_columns(self._frame, own)
        self._compute(formulas.keys() - own)
        for name, text in formulas.items():
            if text is not None:
                picked[name] = self._cells(name, text).to_numpy()
        return picked[list(formulas)]

    def _compute(self, names: Iterable[str]) -> None:
        for name in made_of(self._formulas.derived, sorted(names)):
            text = formula_for(self._formulas.derived, name)
            if text is not None and name_key(name) not in self._columns:
                with pointed_at(name, text):
                    self._read_inputs(text)
                    self._columns[name_key(name)] = evaluate(parse(text), self.scope)
                self._require_no_namesake(name)
        for name in self.scope.as_numbers:
            if book := self._books.get(name_key(name)):
                require_no_stray_codes(name, self._column(name).present(), book.labels)

    def _read_inputs(self, text: str) -> None:
        for each in names_in(text):
            if name_key(each.name) in self._columns:
                continue
            if find_column(self._frame, each.name) is None:
                hint = suggestion(each.name, [*map(str, self._frame), *self._study.derived])
                raise FormulaError(each.at, f"The data has no column {each.name!r}. {hint}")
            self._columns[name_key(each.name)] = self.inputs[each.name] = self._read(each.name)

    def _read(self, name: str) -> Column:
        cells, book = pick_columns(self._frame, [name])[name], self._books.get(name_key(name))
        if book and book.as_labels:
            codes = {
                cell: book.codes.get(value_key(cell), cell) for cell in cells.dropna().unique()
            }
            cells = cells.astype(object).map(codes)
        missing = missing_codes_for(self._study, name)
        return read_input(cells, missing, named_values(self._study, name))

    def _column(self, name: str) -> Column:
        return self._columns[name_key(name)]

    def _codes(self, name: str) -> Mapping[str, str]:
        return book.codes if (book := self._books.get(name_key(name))) else {}

    def _cells(self, name: str, text: str) -> "pd.Series[float] | pd.Series[str]":
        """A condition is true or false, unless the study knows it as 1 or 0."""
        column, named = self._column(name), map(value_key, named_values(self._study, name))
        if is_truth(parse(text)) and not {"0", "1"} & set(named):
            column = Column(column.values, (False, True))
        return column.cells()

    def _require_no_namesake(self, name: str) -> None:
        """The frame may have a column of that name only if it says the same."""
        if find_column(self._frame, name) is None:
            return
        own, derived = self._read(name), self._column(name)
        same = equal(own, derived) == 1
        if own.levels is None and derived.levels is None:
            same = np.isclose(own.values, derived.values, rtol=1e-9, atol=1e-12)
        if (differ := ~same & ~own.missing & self.scope.asked).any():
            raise PrioError(
                f"The data has a column {name!r} of its own, which differs from the formula of "
                f"that name in {self.scope.rows.name(differ)}. Rename one of them."
            )
