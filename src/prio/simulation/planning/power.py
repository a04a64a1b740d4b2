"""A power study, and its result as users hold it."""

from collections.abc import Iterable, Sequence
from typing import SupportsIndex

import numpy as np
import pandas as pd
from attrs import asdict, frozen

from prio.analysis.progress import Progress, Steps
from prio.analysis.workers import Workers
from prio.core.runtime import whole_number, worker_count
from prio.data.study.design import Study, outcome_names
from prio.data.study.plan import JOBS, POWER_SIZES, POWER_TRIALS
from prio.data.trial import Trial
from prio.learners.registry import LearnerChoice
from prio.simulation.chances import Chance
from prio.simulation.planning.cautions import cautions, repeats_note
from prio.simulation.planning.questions import AIMS
from prio.simulation.planning.results import PowerResults
from prio.simulation.planning.running import (
    gather,
    run_trials,
    set_up,
    simulator_for,
    trials_wanted,
)

_COLUMNS = ("patients", "question", "outcome", "stage", "group", "first", "second", "power", "se")


@frozen(eq=False, repr=False)
class Power:
    """The result of `prio.simulation.power`. Every `se` is a Monte Carlo standard error."""

    _results: PowerResults

    @property
    def true_values(self) -> pd.DataFrame:
        """Each fixed regime's true `value` on each outcome, and if it is `as_good` as the best."""
        truth = self._results.truth
        rows = []
        for name, means in truth.fixed.items():
            for outcome, value, se in zip(self._outcomes, means.value, means.se, strict=True):
                rows.append([name, outcome, value, se, name in truth.best.as_good])
        return pd.DataFrame(rows, columns=["regime", "outcome", "value", "se", "as_good"])

    @property
    def advice(self) -> pd.DataFrame:
        """For each size and outcome, the true mean `value` of following a trial's advice.

        Beside it is that of a regime learned from a `large_trial`, with its `large_trial_se`.
        """
        results = self._results
        large_trial, large_trial_se = results.setup.large_trial
        frames = []
        for size in results.sizes:
            advice = results.advice(size)
            columns = {
                "patients": size,
                "outcome": self._outcomes,
                "value": advice.value if advice else np.nan,
                "se": advice.se if advice else np.nan,
                "large_trial": large_trial,
                "large_trial_se": large_trial_se,
            }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What a reader should know before trusting the numbers."""
        return tuple(cautions(self._results))

    def trial(self, patients: SupportsIndex, number: SupportsIndex = 0) -> Trial:
        """Draw one of the simulated trials again. Its study has the plan that it was analyzed by.

        So `prio.analyze` finds in it what it was counted for, if given any `learner` that was.

        Args:
            patients: Its size.
            number: Which of the trials of that size, from 0.

        Returns:
            The synthetic trial.

        Raises:
            PrioError: If the trial is too small to be read.
        """
        simulator = self._results.setup.simulator
        size = whole_number(patients, "patients", 1)
        frame = simulator.draw(size, whole_number(number, "number", 0))
        return Trial.from_frame(frame, simulator.scenario.study)

    def to_frame(self) -> pd.DataFrame:
        """Returns the content of power.csv: a row for each size and question, with its `power`."""
        results = self._results
        rows: list[dict[str, object]] = []
        for pair in results.truth.effects:
            for index, outcome in enumerate(self._outcomes):
                question = {**asdict(pair), "outcome": outcome}
                rows += _rows(question, results.power_of_pair(pair, index))
        for aim in AIMS:
            rows += _rows({"question": aim}, results.power_of_aim(aim))
        # As objects, arms that are whole numbers stay so beside the empty cells.
        table = pd.DataFrame(rows, columns=list(_COLUMNS), dtype=object)
        table = table.astype({"patients": int, "stage": "Int64", "power": float, "se": float})
        return table.sort_values("patients", kind="stable", ignore_index=True)

    def __repr__(self) -> str:
        warned = (f"Warning: {text}" for text in self.warnings)
        table = self.to_frame().astype({"stage": object}).fillna("").round(3)
        return "\n".join([repeats_note(self._results.setup), table.to_string(), *warned])

    @property
    def _outcomes(self) -> list[str]:
        return list(outcome_names(self._results.study))


def _rows(question: dict[str, object], chances: dict[int, Chance]) -> list[dict[str, object]]:
    """One question's rows of power.csv."""
    return [
        {**question, "patients": size, "power": chance.share, "se": chance.se}
        for size, chance in chances.items()
    ]


def power(
    study: Study,
    *,
    patients: SupportsIndex | Iterable[SupportsIndex] = POWER_SIZES,
    trials: SupportsIndex = POWER_TRIALS,
    learner: LearnerChoice | Sequence[LearnerChoice] | None = None,
    repeats: SupportsIndex | None = None,
    imputations: SupportsIndex | None = None,
    seed: SupportsIndex | None = None,
    jobs: SupportsIndex = JOBS,
    progress: Progress | None = None,
) -> Power:
    """Find what a trial of each size would show, by analyzing trials drawn from its scenario.

    Args:
        study: One with a `scenario`. It needs no data.
        patients: The sizes to try, counting those who are randomized at the start.
        trials: How many to simulate of each size.
        learner: As for `prio.fit`.
        repeats: Of cross-fitting in each analysis. Default: 2, even if the study's plan has more.
        imputations: For each trial with gaps; fewer are quicker. Default: the study's, or else 20.
        seed: Decides the trials and their analyses. Default: the study's, or else 0.
        jobs: How many processes; -1 for every core. No result depends on it.
        progress: Told of each trial.

    Returns:
        The power of each question at each size, with the true values.

    Raises:
        PrioError: If an option is invalid, no trial can be drawn from the scenario, or the analysis
            refuses every one.

    Examples:
        >>> import prio
        >>> study = prio.Study(
        ...     stages=[prio.Stage(treatment="arm", arms=["drug", "placebo"], learner="linear")],
        ...     outcomes=[prio.Outcome(column="pain", better="lower", margin=0.1)],
        ...     scenario={"pain": "normal(5 - 2 * (arm == 'drug'), 1)"},
        ... )
        >>> table = prio.simulation.power(study, patients=[100], trials=3).to_frame()
        >>> table.loc[0, ["question", "power"]].tolist()
        ['regimes', 1.0]
    """
    wanted = trials_wanted(patients, trials)
    workers = Workers(worker_count(jobs))
    step = Steps(progress, len(wanted))
    simulator = simulator_for(study, learner, repeats=repeats, imputations=imputations, seed=seed)
    setup = set_up(study, simulator)
    finished = []
    step("Simulating trials")
    for trial in run_trials(setup, wanted, workers):
        finished.append(trial)
        step("Simulating trials")
    return Power(gather(setup, finished))
