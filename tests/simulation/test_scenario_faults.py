"""Scenarios that would give wrong numbers silently are refused, with a place or a remedy."""

import re

import pytest
from attrs import evolve

from prio import PrioError
from prio.simulation.scenario.design import scenario_of
from tests.simulation.scenarios import FIRST, SECOND, SMART, SURVIVAL, TIMED, changed, drawn


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"scenario": {"pain": "normal(0, 1"}}, "'pain' under [scenario], at character 12"),
        ({"scenario": {"pain": "norml(0, 1)"}}, "Did you mean 'normal'?"),
        ({"scenario": {"pain": "normal(0)"}}, "takes 2, not 1"),
        ({"scenario": {"pain": [1]}}, "a formula in quotes"),
        ({"scenario": {"pain": 1, "Pain": 2}}, "only in letter case"),
        ({"losses": {"dropout": 0.1}}, "Did you mean 'drop_out'?"),
        ({"derived": {"x": "normal(0, 1)"}}, "only [scenario] and [losses]"),
        ({"keep": "bernoulli(0.5)"}, "only [scenario] and [losses]"),
        (
            {"rules": {"r": {"a1": "choice('drug', 'therapy')", "a2": "'switch'"}}},
            "only [scenario]",
        ),
    ],
)
def test_syntax_and_keys_are_refused_with_the_study(fields, message):
    with pytest.raises(PrioError, match=re.escape(message)):
        evolve(SMART, **fields)


LATE = "exponential(if_else(a2 == 'augment', 30, 12))"
FAULTS = {
    "has no [scenario]": evolve(SMART, scenario={}),
    "with a `cluster`": evolve(SMART, cluster="site"),
    "`probability` column": evolve(SMART, stages=[evolve(FIRST, probability="p"), SECOND]),
    "cannot be derived": evolve(SMART, derived={"a1": "code"}),
    "Or is 'pian' meant": changed(SMART, pain=None, pian="1"),
    'add the line: died = "1"': changed(TIMED, died=None),
    "'a1' is a treatment": changed(SMART, a1="'drug'"),
    "'pain' is made by its formula": evolve(SMART, derived={"pain": "week8"}),
    "belongs under [losses]": changed(SMART, drop_out=0.1),
    "character 5: There is no column 'severty'. Did you": changed(SMART, pain="1 + severty"),
    "derived from 'height'": changed(evolve(SMART, derived={"tall": "height"}), pain="tall"),
    "'pain' needs 'x' needs 'pain'": changed(SMART, pain="x", x="pain"),
    "'a2', the treatment of stage 2": changed(SMART, responded="x", x="a2 == 'switch'"),
    "'a1', the treatment of stage 1": changed(evolve(SMART, keep="x"), x="a1 == 'drug'"),
    "'pain', which is known only later": changed(SMART, pain="normal(0, 1)", responded="pain < 0"),
    "'drugg' is no arm of 'a1'. Did you mean 'drug'?": changed(SMART, pain="a1 == 'drugg'"),
    "'1' is no arm of 'a2'": changed(SMART, pain="a2 in ('switch', 1)"),
    "'c' is no value of 'x'": changed(SMART, x="choice('a', 'b')", pain="'c' != x"),
    "'high' is no value of 'severity'": evolve(SMART, losses={"drop_out": "severity == 'high'"}),
    "'4' is no value of 'c'. That can only be '1', '2', '3'.": changed(
        SMART, c="choice(1, 2, 3)", pain="c == 4"
    ),
    "That can only be '0', '0.3'.": evolve(
        SMART,
        stages=[evolve(FIRST, arms=[0, 1])],
        scenario={"severity": "normal(0, 1)", "pain": "normal(0.3 * a1 == 1, 1)"},
    ),
    "'2' is no value of 'responded'": changed(SMART, pain="responded in (1, 2)"),
    "'0' is no value of 'sign'": changed(SMART, sign="2 * responded - 1", pain="sign != 0"),
    "'-1' is no value of 'dose'": changed(
        evolve(SMART, derived={"dose": "if_else(severity > 0, 2, 1)"}), pain="dose == -1"
    ),
    "bernoulli(40), but a probability": changed(SMART, responded="bernoulli(40)"),
    "cannot be negative": changed(SMART, pain="normal(0, severity)"),
    "responded has 'bad', 'good'": changed(SMART, responded="choice('good', 'bad')"),
    "group at stage 2 unknown": changed(SMART, responded="choice(0, missing)"),
    "coalesce(a2, 0)": changed(SMART, pain="choice(1, missing)"),
    "where a number is needed": changed(SMART, pain="'bad'"),
    "cannot read a trial": changed(SMART, severity="choice(1, 'high')", pain=1),
    "`log` is not defined for some simulated": changed(SMART, pain="log(severity)"),
    "one of the `missing_codes`": changed(evolve(SMART, missing_codes=[9]), pain="poisson(9)"),
    "pass `keep`": evolve(SMART, keep="severity > 4"),
    "a share from 0 to 1": evolve(SMART, losses={"drop_out": 15}),
    "no outcome has an `event`": evolve(SMART, losses={"follow_up": 12}),
    "a time of 0 or more": evolve(TIMED, losses={"follow_up": "normal(20, 20)"}),
    "nobody is followed to the horizon": evolve(TIMED, losses={"follow_up": 12}),
    "put that under [losses]": changed(TIMED, died="bernoulli(0.8)"),
    "negative times": changed(TIMED, months="normal(10, 10)"),
    "if_else(early < 3, early, 3 + exponential": changed(TIMED, months=LATE),
    "before stage 2 depend on 'a2'": changed(
        TIMED, months=f"if_else(early < 2, early, 2 + {LATE})"
    ),
    "terminal = true": evolve(TIMED, outcomes=[evolve(SURVIVAL, terminal=False)]),
    "inputs of the derived column 'months'": changed(
        evolve(TIMED, derived={"months": "early + 1"}, losses={"follow_up": 30}), months=None
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_scenario_that_cannot_be_drawn_is_refused(message):
    with pytest.raises(PrioError, match=re.escape(message)):
        scenario_of(FAULTS[message])


def test_a_comparison_with_a_value_that_is_merely_rare_is_allowed():
    rare = changed(
        SMART,
        count="poisson(0.1)",
        flag="bernoulli(1e-9)",
        grade="if_else(severity > 7, 3, choice(1, 2)) / 10",
        capped="min(severity, 7)",
        pain="(count == 12) + (flag == true) + (grade == 0.3) + (capped == 7) + (flag + 1 == 2)",
    )
    assert not drawn(rare, 1_000)["pain"].any()
