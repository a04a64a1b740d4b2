import pytest

import prio
from prio.estimation.embedded import assigned_arms, embedded_policies
from tests.estimation.examples import FIRST, STUDIES, TWO_STAGES, grouped, study_of


def enumerated(study):
    """Such as `A-CD`: stage by stage, the arm for each group that can be reached."""
    tables = (assigned_arms(study, policy) for policy in embedded_policies(study))
    return sorted("-".join("".join(arms) for arms in table) for table in tables)


def test_without_groups_every_sequence_of_arms_is_embedded():
    assert enumerated(TWO_STAGES) == ["A-C", "A-D", "B-C", "B-D"]


def test_a_regime_has_arms_only_for_the_groups_that_it_reaches():
    early = ["A-C", "A-D", "B-CC", "B-DC", "B-EC"]
    whole = [f"{start}-{last}" for start in early for last in "EF"]
    assert enumerated(STUDIES["groups that share labels"]) == whole


def test_responders_and_others_each_get_an_arm():
    study = study_of(FIRST, grouped(2, ({"r2": 0}, ["C", "D"]), ({"r2": 1}, ["E", "F"])))
    assert enumerated(study) == [f"{a}-{b}{c}" for a in "AB" for b in "CD" for c in "EF"]


def test_a_group_behind_an_arm_not_taken_is_never_reached():
    second, third = grouped(2, ({"a1": "A"}, ["C", "D"])), grouped(3, ({"a2": "C"}, ["E", "F"]))
    assert enumerated(study_of(FIRST, second, third)) == ["A-C-E", "A-C-F", "A-D-", "B--"]


def test_conditions_that_contradict_an_earlier_group_close_a_path():
    first = grouped(1, ({"r1": 0}, ["A", "B"]), ({"r1": 1}, ["A", "C"]))
    study = study_of(first, grouped(2, ({"a1": "A", "r1": 1}, ["E", "F"])))
    assert enumerated(study) == ["AA-E", "AA-F", "AC-", "BA-E", "BA-F", "BC-"]


def test_too_many_embedded_regimes_are_refused():
    stages = [grouped(k, *[({f"r{k}": g}, ["A", "B", "C"]) for g in range(6)]) for k in (1, 2)]
    with pytest.raises(prio.PrioError, match="Too many embedded regimes"):
        embedded_policies(study_of(*stages))
