"""A program that was written against a release still finds all that it used."""

import json
from pathlib import Path

import pytest

from tests.packaging.result_keys import keys_written
from tests.packaging.surface import breaks, described, surface

RELEASED = Path(__file__).parent / "released"


def test_all_that_a_release_offered_is_still_offered():
    now, releases = surface(), sorted(RELEASED.glob("*.json"))
    assert releases
    for release in releases:
        assert list(breaks(json.loads(release.read_text()), now)) == []


def test_the_json_files_keep_every_key_that_a_release_wrote(prio_cli, tmp_path):
    def run(*arguments):
        done = prio_cli(*arguments)
        assert done.code == 0, done.err

    now = keys_written(tmp_path, run)
    # A list that came out empty would leave its keys out of the next release's record.
    assert {".tipping[].shift", ".rules[].contrasts[].rival", ".follow_up_notes[].code"} <= now
    assert "evaluation.json.populations.covariates[].column" in now
    for release in RELEASED.glob("*.json"):
        then = json.loads((RELEASED / "results" / release.name).read_text())
        assert then
        assert set(then) - now == set()


@pytest.mark.parametrize(
    ("changed", "complaint"),
    [
        (lambda trial, rule, *, seed=0, folds=None: 0, None),
        (lambda trial, rule, seed=0: 0, None),
        (lambda trial, rule, *, seed=None: 0, None),
        (lambda trial, rule: 0, "seed is gone"),
        (lambda rule, trial, *, seed=0: 0, "trial is passed another way"),
        (lambda trial, *, rule, seed=0: 0, "rule is passed another way"),
        (lambda trial, rule, *, seed=1: 0, "seed has the default 1"),
        (lambda trial, rule, *, seed=0, folds: 0, "folds is new and required"),
    ],
)
def test_a_changed_signature_is_noticed_if_it_breaks_a_call(changed, complaint):
    found = list(breaks(described(lambda trial, rule, *, seed=0: 0), described(changed)))
    assert complaint in found[0] if complaint else not found


@pytest.mark.parametrize(("owner", "name"), [("Evaluation", "name"), ("Contrast", "rival")])
def test_a_lost_attribute_is_noticed(owner, name):
    old, new = (json.loads((RELEASED / "002699b.json").read_text()) for _ in range(2))
    del new[f"prio.{owner}"]["members"][name]
    assert list(breaks(old, new)) == [f"prio.{owner} members {name} is gone"]
