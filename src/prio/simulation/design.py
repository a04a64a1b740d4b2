"""What a simulation needs from a design, and a regime's true value in one."""

from collections.abc import Callable
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd

from prio.core.arrays import Floats
from prio.core.errors import PrioError, blamed_on
from prio.core.runtime import generator, single_threaded, whole_number
from prio.data.frames.cells import pick_columns
from prio.data.frames.parsing import read_patients
from prio.data.study.design import Study, outcome_names
from prio.estimation.caching import Cache
from prio.estimation.following import Histories, follow
from prio.estimation.regime import Regime, arm_series, strategy_of

# The arms are the study's own labels, of whatever type.
Recommend: TypeAlias = Callable[[pd.DataFrame, int], "pd.Series[str]"]


@runtime_checkable
class Design(Protocol):
    """A model of patients. Both methods return a row for each patient, with the study's columns."""

    @property
    def study(self) -> Study: ...

    def draw(self, patients: int, rng: np.random.Generator, /) -> pd.DataFrame:
        """A randomized trial."""

    def follow(
        self, recommend: Recommend, patients: int, rng: np.random.Generator, /
    ) -> pd.DataFrame:
        """Patients treated as `recommend(history, stage)` says, with stages counted from 1."""


@runtime_checkable
class KnownDesign(Design, Protocol):
    """A design whose truth is known, so that a simulation can say how near a regime came."""

    def optimum(self) -> Floats:
        """The mean outcomes under the true prioritized regime."""

    def promise_kept(self, recommend: Recommend, rng: np.random.Generator, /) -> float:
        """The share of patients whose expected first outcome is within its margin of their best."""


def true_value(design: Design, regime: Regime, *, patients: int = 10_000, seed: int = 0) -> Floats:
    """A regime's mean outcomes, from simulated patients who follow it."""
    count = whole_number(patients, "patients", 1)
    with single_threaded():
        return mean_outcomes(design, recommender(regime, Cache()), count, generator(seed, "truth"))


def mean_outcomes(
    design: Design, recommend: Recommend, patients: int, rng: np.random.Generator
) -> Floats:
    with blamed_on("The design's `follow`"):
        frame = pick_columns(design.follow(recommend, patients, rng), outcome_names(design.study))
        outcomes = frame.to_numpy(dtype=np.float64)
        if not np.isfinite(outcomes).all():
            raise PrioError("It must give every patient's outcomes, as numbers.")
    means: Floats = outcomes.mean(axis=0)
    return means


def recommender(regime: Regime, cache: Cache) -> Recommend:
    """`regime.recommend`, but a later stage reuses the selection that an earlier one made."""

    def recommend(history: pd.DataFrame, stage: int) -> "pd.Series[str]":
        patients = read_patients(history, regime.study, stage - 1)
        course = follow(strategy_of(regime), Histories(patients, cache), stage, reselect=True)
        return arm_series(patients, stage - 1, course.arms[:, -1])

    return recommend
