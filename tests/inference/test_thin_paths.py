"""A value that rests on a few patients of one path is warned of, however many followers it has."""

import warnings

import numpy as np
import pandas as pd
import pytest

from prio import Group, Outcome, Stage, Study
from tests.estimation.examples import analyze, evaluate, fixed

FIRST = Stage(treatment="a1", arms=["drug", "talk"])
GROUPS = [Group(when={"well": "no"}, arms=["add", "switch"])]
STUDY = Study(
    stages=[FIRST, Stage(treatment="a2", groups=GROUPS, probability="p")],
    outcomes=[Outcome(column="y", margin=0.1)],
    labels={"a2": "Rescue"},
)


def trial_with(switched):
    """Of 100 patients on each first arm, half respond. So many of the drug's others switch."""
    rows = []
    for first, count in (("drug", switched), ("talk", 25)):
        rows += [(first, "yes", None, None)] * 50 + [(first, "no", "switch", count / 50)] * count
        rows += [(first, "no", "add", 1 - count / 50)] * (50 - count)
    frame = pd.DataFrame(rows, columns=["a1", "well", "a2", "p"])
    return frame.assign(y=np.random.default_rng(0).normal(size=200))


def thin_warnings(frame, *arms):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        evaluate(fixed(trial_with(25), STUDY, *arms), frame)
    return [str(each.message) for each in told if "[thin_path]" in str(each.message)]


@pytest.mark.parametrize(
    ("switched", "took"), [(2, "only 2 of its followers"), (0, "none of its followers")]
)
def test_the_path_is_named_with_its_share_and_its_followers(switched, took):
    (text,) = thin_warnings(trial_with(switched), "drug", "switch")
    path = "“a1 = drug, then a2 = switch for well = no”"
    assert f"about 50% of patients would take the path {path}, but {took} took it." in text


@pytest.mark.parametrize(
    ("switched", "arms"), [(2, ("drug", "add")), (2, ("talk", "switch")), (10, ("drug", "switch"))]
)
def test_a_regime_whose_paths_have_enough_followers_is_not_warned_of(switched, arms):
    assert thin_warnings(trial_with(switched), *arms) == []


def test_two_heavy_weights_make_a_path_thin_too():
    frame = trial_with(25)
    frame.loc[50:74, "p"] = [0.04] * 2 + [0.9] * 23
    (text,) = thin_warnings(frame, "drug", "switch")
    assert "of its 25 followers who took it, the weight of 33% of all patients falls on 2" in text


@pytest.mark.parametrize("lost", [["y"], ["a2", "p", "y"]])
def test_patients_with_an_imputed_outcome_do_not_count(lost):
    frame = trial_with(25)
    frame.loc[53:96, lost] = None
    (text,) = thin_warnings(frame, "drug", "switch")
    assert "only 3 of its followers took it with 'y' recorded" in text


@pytest.mark.filterwarnings("ignore::prio.PrioWarning")
def test_an_analysis_names_the_path_with_its_labels():
    (text,) = [w for w in analyze(trial_with(4), STUDY, folds=4).warnings if "the path" in w]
    assert "“a1 = drug, then Rescue = switch for well = no”, but only 4 of its followers" in text
    assert not any("the path" in w for w in analyze(trial_with(25), STUDY, folds=4).warnings)
