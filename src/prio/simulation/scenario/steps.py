"""When each of a study's columns is recorded, as a step of the trial.

A stage's covariates and treatment have the stage's index, from 0. The auxiliary visits follow, one
step each, and the outcomes come last.
"""

from prio.data.spelling import name_key
from prio.data.study.derived import inputs_of, sources_of
from prio.data.study.design import (
    Study,
    new_columns,
    outcome_columns,
    status_columns,
    timed_outcomes,
)


def last_step(study: Study) -> int:
    """The step at which the outcomes are recorded."""
    return len(study.stages) + len(study.auxiliary)


def steps_of_roles(study: Study) -> dict[str, int]:
    """The step of each column that has a role, by its name. Of two roles, the earlier counts."""
    steps = dict.fromkeys(study.censoring_strata, 0)
    for index, stage in enumerate(study.stages):
        times = [stage.time] if isinstance(stage.time, str) else []
        for name in (*new_columns(study, index), *times, stage.treatment):
            steps.setdefault(name, index)
    for index, name in enumerate(study.auxiliary):
        steps.setdefault(name, len(study.stages) + index)
    for name in outcome_columns(study):
        steps.setdefault(name, last_step(study))
    return steps


def steps_of_sources(study: Study) -> dict[str, int]:
    """The step of each column in the trial's data file, by its name and in the order of time.

    The input of a derived column is recorded when it is first needed.
    """
    needs = [(name, 0) for name in inputs_of(study.keep)]
    needs += steps_of_roles(study).items()
    spellings = {name_key(name): name for name, _ in needs}
    steps: dict[str, int] = {}
    for name, step in needs:
        for source in sources_of(study.derived, [name]):
            steps.setdefault(spellings.setdefault(name_key(source), source), step)
    return steps


def follow_up_columns(study: Study) -> tuple[str, ...]:
    """The timed outcomes' times and statuses. Censoring changes them, and never empties them."""
    times = (outcome.column for outcome in timed_outcomes(study))
    return tuple(dict.fromkeys((*times, *status_columns(study))))
