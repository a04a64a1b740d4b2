"""Studies with scenarios, for tests to vary."""

import numpy as np
from attrs import evolve

from prio import Group, Outcome, Stage, Study
from prio.simulation.scenario.design import scenario_of

FIRST = Stage(treatment="a1", covariates=["severity"], arms=["drug", "therapy"])
SECOND = Stage(
    treatment="a2", groups=[Group(when={"responded": False}, arms=["augment", "switch"])]
)
SMART = Study(
    id="id",
    stages=[FIRST, SECOND],
    outcomes=[Outcome(column="pain", margin=0.1, better="lower")],
    scenario={
        "severity": "normal(0, 1)",
        "responded": "bernoulli(if_else(a1 == 'drug', 0.6, 0.3))",
        "pain": "normal(0.5 * severity - 0.3 * (a1 == 'drug') - (a2 == 'augment'), 1)",
    },
)
SURVIVAL = Outcome(column="months", event={"died": 1}, terminal=True, horizon=24, margin=1)
TIMED = Study(
    id="id",
    stages=[FIRST, evolve(SECOND, time=3)],
    outcomes=[SURVIVAL, Outcome(column="quality", due=12, if_event={"months": 0}, margin=1)],
    scenario={
        "severity": "normal(0, 1)",
        "responded": "bernoulli(0.4)",
        "early": "exponential(12)",
        "months": "if_else(early < 3, early, 3 + exponential(if_else(a2 == 'augment', 30, 12)))",
        "died": 1,
        "quality": "normal(50, 10)",
    },
)


def changed(study, **formulas):
    """The study with some of its scenario's formulas replaced, or with None, removed."""
    scenario = {**study.scenario, **formulas}
    return evolve(study, scenario={key: text for key, text in scenario.items() if text is not None})


def drawn(study, patients=20_000):
    return scenario_of(study).draw(patients, np.random.default_rng(1))


def fixed_cohort(scenario, arms, patients=20_000):
    """Patients who get, at each stage, the arm in this place."""

    def choose(history, stage, groups):
        return np.full(len(groups), arms[stage])

    return scenario.cohort(choose, patients, np.random.default_rng(1))
