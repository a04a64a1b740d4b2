import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings

from prio import PrioError
from prio.core import absolute, log_ratio
from prio.testing import dissimilarities, studies, trials, value_tables
from tests.core.tables import regrets_of, selected


def examples(strategy, count):
    found = []

    @settings(max_examples=count, phases=[Phase.generate])
    @given(strategy)
    def collect(example):
        found.append(example)

    collect()
    return found


def test_both_dissimilarities_are_drawn():
    assert set(examples(dissimilarities(), 10)) == {absolute, log_ratio}


def test_tables_often_have_ties_and_regrets_on_a_margin_and_reach_every_depth():
    tables = examples(value_tables(), 100)
    on_margin = [((regrets_of(t) == t.margins) & (t.margins > 0)).any() for t in tables]
    tied = [((regrets_of(t) == 0).sum(axis=1) > 1).any() for t in tables]
    assert sum(on_margin) >= 20
    assert sum(tied) >= 20
    assert {depth for t in tables for depth in selected(t).depth} == {1, 2, 3, 4}


def test_tables_keep_to_their_limits():
    tables = examples(value_tables(max_candidates=2, max_outcomes=1), 20)
    assert {t.values.shape[1:] for t in tables} == {(1, 1), (2, 1)}


def test_studies_vary_in_stages_groups_arms_and_outcomes():
    drawn = examples(studies(), 50)
    stages = [stage for study in drawn for stage in study.stages]
    assert {len(study.stages) for study in drawn} == {1, 2, 3}
    assert {len(study.outcomes) for study in drawn} == {1, 2, 3}
    assert {len(stage.groups) for stage in stages} >= {0, 1, 2}
    assert {len(group.arms) for stage in stages for group in stage.choices} == {1, 2, 3}


@pytest.mark.parametrize("missing", [True, False])
def test_trials_have_gaps_only_if_asked(missing):
    drawn = examples(trials(missing=missing, max_stages=1), 15)
    assert np.any([trial.to_frame()["y1"].isna().any() for trial in drawn]) == missing


@pytest.mark.parametrize("strategy", [value_tables, studies, trials])
def test_a_limit_below_one_is_refused(strategy):
    with pytest.raises(PrioError, match="`max_outcomes` must be a whole number of at least 1"):
        strategy(max_outcomes=0)


WITHOUT_HYPOTHESIS = """
import sys
sys.modules["hypothesis"] = None
from prio import PrioError
from prio.core import absolute
from prio.testing import *

check_learner("ols")
check_dissimilarity("log_ratio")
table = ValueTable(values=[[[1], [2]]], margins=[0], dissimilarities=(absolute,))
check_lemma_1(table)
check_lemma_2(table)
for strategy in (dissimilarities, studies, trials, value_tables):
    try:
        strategy()
    except PrioError as error:
        print(error)
"""


def test_without_hypothesis_the_checks_run_and_the_strategies_say_what_to_install():
    command = [sys.executable, "-c", WITHOUT_HYPOTHESIS]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("-m pip install hypothesis\n") == 4
