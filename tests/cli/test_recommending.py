import io

import pandas as pd
import pytest

import prio
from tests.cli.examples import trial_frame


@pytest.fixture
def recommend(prio_cli, small_analysis):
    prio.save_regime(small_analysis.regime, "regime.prio")

    def run(patients, *options):
        pd.DataFrame(patients).to_csv("new.csv", index=False)
        done = prio_cli("recommend", "regime.prio", "new.csv", *options)
        done.table = pd.read_csv(io.StringIO(done.out)) if done.out else None
        return done

    return run


def test_new_patients_need_only_the_history_so_far(recommend):
    done = recommend({"SITE": ["north", None], "x": [2, -2]}, "--stage", 1)
    assert done.table.to_dict("list") == {"row": [2, 3], "recommended": ["'=drug", "[red]talk"]}


def test_a_patient_with_no_choice_keeps_a_row(recommend):
    patients = trial_frame().drop(columns=["a2", "well", "harm"])
    table = recommend(patients, "--stage", 2).table
    assert table["id"].tolist() == patients["id"].tolist()
    assert table["recommended"].isna().tolist() == (patients["responded"] == "yes").tolist()


def test_reasons_are_shown_on_request(recommend):
    row = recommend({"site": ["north"], "x": [2]}, "--explain").table.iloc[0]
    assert row["acceptable"] == "'=drug"
    assert row["well if =drug"] > row["well if [red]talk"]


def test_an_unseen_level_is_named_in_a_warning(recommend):
    done = recommend({"site": ["east"], "x": [2]})
    assert done.code == 0
    assert "Warning: Column 'site' has 'east'" in done.err


def test_one_doubt_about_many_patients_is_one_warning_with_all_their_rows(recommend):
    frame = trial_frame()
    frame.loc[[*range(20), 30], "x"] = None
    frame.loc[50:53, "site"] = ["east", "west", "east", "east"]
    frame.loc[60, "x"] = 99
    told = recommend(frame).err
    assert len(told.splitlines()) == 3
    assert "'x' is empty in rows 2-21, 32, so the advice" in told
    assert "'site' has 'east', 'west' in rows 52-55, which" in told
    assert "'x' has 99 in row 62, far" in told


def test_a_mistyped_condition_is_named_in_a_warning(recommend):
    done = recommend(trial_frame().assign(responded=["nope", "no"] * 80), "--stage", 2)
    assert "Warning: Column 'responded' has 'nope'" in done.err
    assert done.table["recommended"].isna().tolist() == [True, False] * 80


@pytest.mark.parametrize(("stage", "words"), [(2, "new.csv"), (3, "from 1 to 2")])
def test_a_stage_that_cannot_be_served_is_refused(recommend, stage, words):
    done = recommend({"site": ["north"], "x": [2]}, "--stage", stage)
    assert (done.code, done.out) == (2, "")
    assert words in done.err


@pytest.mark.parametrize(
    ("options", "change"),
    [
        (["--order", "harm, well"], {"order": ["harm", "well"]}),
        (["--order", "harm", "--order", "well"], {"order": ["harm", "well"]}),
        (["--margin", "well=5", "--margin", "harm = 0"], {"margins": {"well": 5, "harm": 0}}),
    ],
)
def test_other_priorities_take_no_refit(recommend, options, change):
    frame, regime = trial_frame(), prio.load_regime("regime.prio")
    expected = regime.with_priorities(**change).recommend(frame)
    assert (expected != regime.recommend(frame)).any()
    assert recommend(frame, *options).table.recommended.str.lstrip("'").tolist() == list(expected)


@pytest.mark.parametrize("margin", ["0.1", "well=", "well=much"])
def test_a_margin_needs_a_name_and_a_number(recommend, margin):
    done = recommend(trial_frame(), "--margin", margin)
    assert done.code == 2 and "NAME=NUMBER" in done.err
