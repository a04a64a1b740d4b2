"""The kinds of policy that a regime can follow."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Bools, Ints
from prio.core.errors import PrioError, blamed_on, quoted
from prio.data.diagnostics.diagnostic import Diagnostic
from prio.data.diagnostics.new_patients import Conditions, Terms
from prio.data.encoding import Term
from prio.data.frames.cells import read_levels
from prio.data.frames.labels import Codebooks
from prio.data.patients import NO_ARM, Patients
from prio.data.spelling import CellValue, value_key
from prio.data.study.design import arms_by_key, place
from prio.estimation.candidates import Candidates
from prio.estimation.priorities import Priorities
from prio.estimation.q.function import QTable

Rule: TypeAlias = Callable[[pd.DataFrame, int], CellValue | Iterable[CellValue | None]]
"""`rule(history, stage)` gives an arm for each row of a frame, or one for all. Stage 1 is first."""


@frozen(eq=False)
class Prioritized:
    """Select an arm and one of the candidates at a patient's first choice; then keep to it."""

    candidates: Candidates


@frozen(eq=False)
class Weighted:
    """Q-learning on one weighted sum of the outcomes, which is the only one of its candidates."""

    candidates: Candidates


class Prescribed(Protocol):
    """A policy that needs no Q-function to choose."""

    def arms(self, patients: Patients, stage: int) -> Ints:
        """Each patient's arm as an index into their group's arms, or NO_ARM."""


Policy: TypeAlias = Prioritized | Weighted | Prescribed


@frozen(eq=False)
class FittedPolicy:
    """A policy with its Q-functions, and what they need to know of the learning patients."""

    policy: Policy
    q: QTable
    priorities: Priorities
    conditions: Conditions
    codebooks: Codebooks
    inputs: tuple[Term, ...]

    @property
    def terms(self) -> Terms:
        return [[q.terms for q in groups] for groups in self.q]

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return tuple(q.diagnostic for groups in self.q for q in groups if q.diagnostic)


@frozen
class Fixed:
    """For each stage, an arm for each group; None for a group that the policy cannot reach."""

    table: tuple[tuple[int | None, ...], ...]

    def arms(self, patients: Patients, stage: int) -> Ints:
        lookup = np.array([*(arm or 0 for arm in self.table[stage]), NO_ARM])
        found: Ints = lookup[patients.groups[:, stage]]
        return found

    def reaches(self, patients: Patients, stage: int) -> Bools:
        """Who is in a group that following the policy can lead to."""
        groups = [group for group, arm in enumerate(self.table[stage]) if arm is not None]
        return np.isin(patients.groups[:, stage], groups)


@frozen
class Written:
    """A user's function of the history and the stage."""

    name: str
    rule: Rule

    def arms(self, patients: Patients, stage: int) -> Ints:
        arms = np.full(len(patients), NO_ARM)
        rows = np.flatnonzero(patients.groups[:, stage] >= 0)
        if len(rows):
            arms[rows] = self._arms_with_choice(patients.take(rows), stage)
        return arms

    def _arms_with_choice(self, patients: Patients, stage: int) -> Ints:
        design = patients.study.stages[stage]
        labels = read_levels(self._answer(patients, stage), keep=arms_by_key(design).values())
        arms = np.zeros(len(patients), dtype=np.intp)
        for index, group in enumerate(design.choices):
            inside = patients.groups[:, stage] == index
            found = labels.positions([value_key(arm) for arm in group.arms])
            arms[inside] = np.maximum(found[inside], 0)
            wrong = inside & (found < 0)
            # A rule need not serve histories that it would never have led to.
            for earlier in reversed(range(stage if wrong.any() else 0)):
                wrong &= self.arms(patients, earlier) == patients.arms[:, earlier]
            if wrong.any():
                given = quoted(labels.take(np.flatnonzero(wrong)).present().values()) or "nothing"
                raise PrioError(
                    f"Rule {self.name!r} gives {given} in {patients.rows.name(wrong)}, but the "
                    f"arms at {place(patients.study, stage, index)} are {quoted(group.arms)}."
                )
        return arms

    def _answer(self, patients: Patients, stage: int) -> "pd.Series[str]":
        history = patients.history(stage).reset_index(drop=True)
        with blamed_on(f"Rule {self.name!r} at stage {stage + 1}"):
            answer = self.rule(history.copy(), stage + 1)
            if isinstance(answer, pd.Series) and answer.index.sort_values().equals(history.index):
                answer = answer.sort_index()
            one_for_all = isinstance(answer, str) or not isinstance(answer, Iterable)
            cells = [answer] * len(history) if one_for_all else list(np.asarray(answer, object))
            if len(cells) != len(history):
                raise PrioError(f"It returned {len(cells)} arms for {len(history)} patients.")
            return pd.Series(cells, dtype=object)
