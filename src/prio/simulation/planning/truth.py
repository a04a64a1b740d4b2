"""What a scenario implies: the true answer to each question that the trial will be asked."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Bools
from prio.core.errors import PrioError
from prio.core.runtime import generator
from prio.data.spelling import CellValue
from prio.data.study.design import Study, place
from prio.simulation.planning.questions import Pair, classical_pairs, fixed_regimes
from prio.simulation.planning.recorded import Recorded, recorded_shares
from prio.simulation.planning.true_means import (
    BATCHES,
    TrueMeans,
    by_fixed_regime,
    means_of,
    with_one_arm,
)
from prio.simulation.planning.truly_best import TrulyBest, truly_best
from prio.simulation.scenario.design import Choose, Cohort, Scenario

# So many patients give a true mean to about 0.002 standard deviations.
_MOST_PATIENTS = 200_000
# A design with many regimes has fewer for each, down to this, to keep within so many in all.
_FEWEST_PATIENTS = 10_000
_PATIENTS_IN_ALL = 4_000_000


@frozen(eq=False)
class ResponseRates:
    """What becomes of the patients who start on one first arm, with later arms as randomized.

    Attributes:
        group: The first stage's group, counted from 0.
        levels: For each column that decides a later group, the share with each of its values.
        in_group: By later stage and group, both counted from 0, the share who come to it.
    """

    group: int
    arm: CellValue
    levels: Mapping[str, Mapping[CellValue, float]]
    in_group: Mapping[tuple[int, int], float]


@frozen(eq=False, kw_only=True)
class Truth:
    """The true answers.

    Attributes:
        patients: How many were simulated for each.
        fixed: Each fixed regime's means, by its name.
        effects: Each classical comparison's first side minus its second.
        recorded: For each outcome, what is left of it after the losses.
    """

    patients: int
    fixed: Mapping[str, TrueMeans]
    best: TrulyBest
    effects: Mapping[Pair, TrueMeans]
    response_rates: tuple[ResponseRates, ...]
    recorded: tuple[Recorded, ...]

    @property
    def best_means(self) -> TrueMeans:
        """The true means under the best fixed regime, which the advice is measured from."""
        return self.fixed[self.best.name]


def truth_of(scenario: Scenario, seed: int) -> Truth:
    """Find the true answers, by giving the same simulated patients each regime and each arm."""
    study = scenario.study
    policies = fixed_regimes(study)
    patients = int(np.clip(_PATIENTS_IN_ALL // len(policies), _FEWEST_PATIENTS, _MOST_PATIENTS))
    patients -= patients % BATCHES

    def cohort(choose: Choose) -> Cohort:
        """The same patients at every call, treated in this way."""
        return scenario.cohort(choose, patients, generator(seed, "truth"))

    fixed = {
        name: means_of(cohort(by_fixed_regime(policy)).outcomes)
        for name, policy in policies.items()
    }
    # Each side of a comparison, by its stage (from 1), group and name.
    sides: dict[tuple[int | None, str | None, CellValue], TrueMeans]
    sides = {(None, None, name): means for name, means in fixed.items()}
    response_rates = []
    for stage_index, stage in enumerate(study.stages):
        for group_index, group in enumerate(stage.choices):
            for arm_index, arm in enumerate(group.arms):
                treated = cohort(with_one_arm(stage_index, group_index, arm_index))
                members = _members(treated, study, stage_index, group_index)
                sides[stage_index + 1, str(group), arm] = means_of(treated.outcomes, members)
                if stage_index == 0:
                    rates = _response_rates(treated, members, study, group_index, arm)
                    response_rates.append(rates)

    effects = {}
    for pair in classical_pairs(study):
        first, second = (sides[pair.stage, pair.group, side] for side in (pair.first, pair.second))
        effects[pair] = first.minus(second)
    return Truth(
        patients=patients,
        fixed=fixed,
        best=truly_best(fixed, study),
        effects=effects,
        response_rates=tuple(response_rates),
        recorded=recorded_shares(scenario, seed),
    )


def _members(cohort: Cohort, study: Study, stage: int, group: int) -> Bools:
    """Who is in a group, which must have somebody."""
    members: Bools = cohort.groups[:, stage] == group
    if not members.any():
        raise PrioError(
            f"None of {len(members):,} simulated patients comes to {place(study, stage, group)}. "
            "Check its `when` against the [scenario]."
        )
    return members


def _response_rates(
    cohort: Cohort, members: Bools, study: Study, group: int, arm: CellValue
) -> ResponseRates:
    """The response rates of a first group's members, who were all given one arm."""
    levels = {name: _shares(values[members]) for name, values in cohort.conditions.items()}
    in_group = {
        (stage, index): float((cohort.groups[members, stage] == index).mean())
        for stage in range(1, len(study.stages))
        for index in range(len(study.stages[stage].choices))
    }
    return ResponseRates(group, arm, levels, in_group)


def _shares(values: pd.Series) -> dict[CellValue, float]:
    """The share of the patients with each value. Those with none count among the patients."""
    counts = values.value_counts()
    return dict(zip(counts.index.tolist(), (counts / len(values)).tolist(), strict=True))
