"""What a simulation needs from a design, and a regime's true value in one."""

from collections.abc import Callable, Collection
from typing import Protocol, SupportsIndex, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from prio.core.arrays import Floats
from prio.core.errors import PrioError, blamed_on
from prio.core.runtime import generator, single_threaded, whole_number
from prio.data.columns import Column, Rows
from prio.data.frames.cell_table import Cells
from prio.data.frames.cells import read_levels, read_numbers
from prio.data.frames.deriving import Deriver, Formulas
from prio.data.frames.parsing import read_patients
from prio.data.outcome_kinds import recorded_outcomes
from prio.data.spelling import CellValue, value_key
from prio.data.study.design import Study, named_values, outcome_columns, status_columns
from prio.data.study.plan import DEFAULT, TEST_PATIENTS
from prio.estimation.caching import Cache
from prio.estimation.regime import Regime, fitted_policy
from prio.estimation.rollout import arm_series, rollout
from prio.simulation.scenario.design import Scenario, following, scenario_of

Recommend: TypeAlias = Callable[[pd.DataFrame, int], pd.Series]
"""From a frame of histories and a stage, counted from 1, to the study's own arms."""


@runtime_checkable
class Design(Protocol):
    """A model of patients. Both methods return a row for each patient, with the study's columns."""

    @property
    def study(self) -> Study:
        """The design and priorities that simulated trials are analyzed with."""

    def draw(self, patients: int, rng: np.random.Generator, /) -> pd.DataFrame:
        """Returns a randomized trial.

        Args:
            patients: How many.
            rng: The only source of randomness.
        """

    def follow(
        self, recommend: Recommend, patients: int, rng: np.random.Generator, /
    ) -> pd.DataFrame:
        """Returns patients who were treated by a regime, with nobody censored before a horizon.

        Args:
            recommend: Gives their arms at each stage.
            patients: How many.
            rng: The only source of randomness.
        """


@runtime_checkable
class KnownDesign(Design, Protocol):
    """A design whose truth is known, so that a simulation can say how near a regime came."""

    def optimum(self) -> Floats:
        """Returns the mean outcomes under the true prioritized regime."""

    def promise_kept(self, recommend: Recommend, rng: np.random.Generator, /) -> float:
        """Returns the share whose expected first outcome is within its margin of their best.

        Args:
            recommend: Gives the patients' arms at each stage.
            rng: The only source of randomness.
        """


def checked_design(given: object, name: str) -> Design:
    """What a user gave under this name, refused unless it is a design. Its class is not one.

    A study stands for the design that its scenario describes.
    """
    if isinstance(given, Study):
        return scenario_of(given)
    if isinstance(given, type) or not isinstance(given, Design):
        raise PrioError(f"{name!r} is not a design: an object with study, draw and follow.")
    return given


def true_value(
    design: Design | Study,
    regime: Regime,
    *,
    patients: SupportsIndex = TEST_PATIENTS,
    seed: SupportsIndex = DEFAULT.seed,
) -> Floats:
    """A regime's mean outcomes, from simulated patients who follow it.

    Args:
        design: The model of the patients, or a study with a scenario.
        regime: One for the design's study.
        patients: How many to simulate.
        seed: Decides who they are.

    Returns:
        A mean for each outcome.

    Raises:
        PrioError: If the design's `follow` fails or leaves an outcome out, or the scenario is
            unsound.
    """
    count = whole_number(patients, "patients", 1)
    if isinstance(design, Study):
        design = scenario_of(design)
    with single_threaded():
        recommend = recommender(regime, Cache())
        return mean_outcomes(design, recommend, count, generator(seed, "truth"))


def mean_outcomes(
    design: Design, recommend: Recommend, patients: int, rng: np.random.Generator
) -> Floats:
    """The mean of each outcome, among simulated patients who are treated as `recommend` says.

    The study's derived columns and `keep` apply, as they would in a trial.
    """
    if isinstance(design, Scenario):
        cohort = design.cohort(following(design.study, recommend), patients, rng)
        return np.asarray(cohort.outcomes.mean(axis=0))
    with blamed_on("The design's `follow`"):
        followed = design.follow(recommend, patients, rng)
        study = design.study
        formulas = Formulas.for_frame(followed, study, trial=False)
        deriver = Deriver(followed, study, formulas, {})
        kept = np.flatnonzero(deriver.eligible() == 1)
        picked = deriver.columns(outcome_columns(study))
        columns = {name: _read_outcome_column(picked[name].take(kept), study) for name in picked}
        outcomes = recorded_outcomes(study, columns)
        if not np.isfinite(outcomes).all():
            raise PrioError("It must give every patient's outcomes, as numbers and uncensored.")
    means: Floats = outcomes.mean(axis=0)
    return means


def _read_outcome_column(cells: Cells, study: Study) -> Column:
    """Read a column that a design's `follow` returned: a status as levels, any other as numbers.

    An ordinal outcome may come as its levels, as in a trial, or already as their scores.
    """
    if cells.name in status_columns(study):
        return read_levels(cells, keep=named_values(study, cells.name))
    scores = next(outcome.scores for outcome in study.outcomes if outcome.column == cells.name)
    rows = Rows(pd.RangeIndex(len(cells.values)))
    if scores and _holds_only_levels(cells, scores):
        return read_numbers(cells, rows, (), scores)
    return read_numbers(cells, rows, (), {})


def _holds_only_levels(cells: Cells, levels: Collection[CellValue]) -> bool:
    """Whether every cell that is not empty is one of an ordinal outcome's levels."""
    present = read_levels(cells, keep=levels).present()
    return present.keys() <= set(map(value_key, levels))


def recommender(regime: Regime, cache: Cache) -> Recommend:
    """A regime as the function that a design's `follow` asks for arms.

    It answers as `regime.recommend` does, but a later stage reuses the selection that an earlier
    one made.
    """
    fitted = fitted_policy(regime)

    def recommend(history: pd.DataFrame, stage: int) -> pd.Series:
        """The regime's arm for each patient at a stage, counted from 1."""
        patients = read_patients(history, regime.study, stage - 1)
        arms = rollout(fitted, patients, stage, cache).arms
        return arm_series(patients, stage - 1, arms[:, -1])

    return recommend
