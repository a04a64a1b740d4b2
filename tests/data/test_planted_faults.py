"""Each diagnostic on a trial: what raises it, and the clean trial that does not."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from attrs import evolve
from scipy import stats

import prio
from benchmarks.false_alarms import CASES, codes
from prio.data.diagnostics import randomization
from prio.data.diagnostics.trial import diagnose
from prio.learners.registry import find_dissimilarity

FIRST = prio.Stage(treatment="a1", covariates=["age", "score", "site"], arms=["drug", "talk"])
GROUP = prio.Group(when={"resp": "no"}, arms=["add", "switch"])
SECOND = prio.Stage(treatment="a2", covariates=["week8"], groups=[GROUP])
OUTCOME = prio.Outcome(column="y", margin=1)
STUDY = prio.Study(stages=[FIRST, SECOND], outcomes=[OUTCOME])


def clean(count=300):
    rng = np.random.default_rng(3)
    resp = rng.choice(["no", "yes"], count, p=[0.7, 0.3])
    return pd.DataFrame(
        {
            "age": rng.integers(25, 76, count).astype(float),
            "score": rng.normal(20, 4, count).round(1),
            "site": rng.choice(["north", "south", "west"], count),
            "a1": rng.choice(["drug", "talk"], count),
            "resp": resp,
            "week8": rng.normal(20, 4, count).round(1),
            "a2": np.where(resp == "no", rng.choice(["add", "switch"], count), None),
            "y": rng.normal(35, 5, count).round(),
        }
    )


def cells(name, rows, value):
    return lambda frame: frame.assign(**{name: frame[name].mask(frame.index.isin(rows), value)})


def diagnostics_of(frame, **changes):
    return diagnose(prio.Trial.from_frame(frame, evolve(STUDY, **changes)), find_dissimilarity, 3)


def unequal(frame):
    return frame.assign(a1=np.where(frame.index % 4, "drug", "talk"))


def shifted(name, by):
    return lambda frame: frame.assign(**{name: frame[name] + 4 * frame[by].isin(["drug", "add"])})


EVEN_COLUMN = {"stages": [evolve(FIRST, probability="p"), SECOND]}
FAULTS = {
    "first arms": ("allocation", "a1", unequal, {}),
    "later arms": (
        "allocation",
        "a2",
        lambda f: f.assign(a2=f.a2.where(f.a2.isna() | (f.index % 2 == 0), "add")),
        {},
    ),
    "against a column": ("allocation", "a1", lambda f: unequal(f).assign(p=0.5), EVEN_COLUMN),
    "after the first": ("imbalance", "score", shifted("score", "a1"), {}),
    "after the second": ("imbalance", "week8", shifted("week8", "a2"), {}),
    "a level": (
        "imbalance",
        "site",
        lambda f: f.assign(site=f.site.mask((f.a1 == "drug") & (f.site == "west"), "north")),
        {},
    ),
    "gaps": (
        "imbalance",
        "age",
        lambda f: f.assign(age=f.age.mask((f.a1 == "drug") & (f.index < 80))),
        {},
    ),
    "a code in an outcome": ("likely_missing_code", "y", cells("y", range(10), -99), {}),
    "a code in a covariate": ("likely_missing_code", "week8", cells("week8", [7], 888), {}),
    "another unit": ("far_out", "age", cells("age", [7], 612), {}),
    "a code too many": (
        "missing_code_in_range",
        "y",
        cells("age", [1], 40),
        {"missing_codes": {"Y": [40]}},
    ),
    "a stack": ("repeated_rows", None, lambda f: pd.concat([f[:80]] * 4, ignore_index=True), {}),
    "one copy": ("repeated_rows", None, lambda f: pd.concat([f, f[:1]], ignore_index=True), {}),
    "an id": ("repeated_id", "Patient ID", lambda f: f.assign(**{"Patient ID": f.index // 2}), {}),
    "a time": (
        "censored_time",
        "os_months",
        lambda f: f.assign(os_months=f.y, os_event=f.index % 2),
        {"outcomes": [evolve(OUTCOME, column="os_months")]},
    ),
    "spellings": (
        "merged_levels",
        "site",
        lambda f: f.assign(site=f.site.map({"north": "1.1", "south": "1.10", "west": "2"})),
        {"categorical": ["site"]},
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_gets_its_own_diagnostic_and_no_other(fault):
    code, column, spoil, changes = FAULTS[fault]
    (diagnostic,) = diagnostics_of(spoil(clean()), **changes)
    assert (diagnostic.code, diagnostic.column) == (code, column)
    assert diagnostic._rows and str(diagnostic).endswith(f"[{code}]")


@pytest.mark.parametrize("fault", ["first arms", "a code too many", "an id"])
def test_it_reaches_every_function_the_results_and_the_page(fault, tmp_path):
    code, column, spoil, changes = FAULTS[fault]
    trial = prio.Trial.from_frame(spoil(clean()), evolve(STUDY, **changes))
    analysis = prio.analyze(trial, learner="ols", candidates=2, imputations=2)
    (listed,) = json.loads(json.dumps(analysis.to_dict()))["diagnostics"]
    assert (listed["code"], listed["column"]) == (code, column)
    text = f"{listed['message']} [{code}]"
    assert text in analysis.warnings
    for call in (
        lambda: prio.fit(trial, learner="ols"),
        lambda: prio.evaluate(analysis.regime, trial),
    ):
        with pytest.warns(prio.PrioWarning, match=re.escape(text)):
            call()
    prio.write_report(analysis, tmp_path / "report.html")
    assert f"[{code}]" in (tmp_path / "report.html").read_text()


def test_the_rows_and_the_remedy_are_named():
    (diagnostic,) = diagnostics_of(cells("y", [4, 9], -99)(clean()))
    assert diagnostic._rows == (4, 9) and 'missing_codes = { "y" = [-99] }' in diagnostic.message


@pytest.mark.parametrize(
    ("change", "changes"),
    [
        (lambda f: f, {}),
        (unequal, {"stages": [evolve(FIRST, arms={"drug": 0.75, "talk": 0.25}), SECOND]}),
        (lambda f: unequal(f).assign(p=np.where(f.index % 4, 0.75, 0.25)), EVEN_COLUMN),
        (shifted("week8", "a1"), {}),
        (shifted("score", "a1"), {"stages": [evolve(FIRST, estimate_probabilities=True), SECOND]}),
        (cells("age", [1], 99), {"missing_codes": [99]}),
        (lambda f: f.assign(site_id=f.index // 20, id=f.index), {}),
        (
            lambda f: f.assign(days=f.y, marital_status=f.index % 2),
            {"outcomes": [evolve(OUTCOME, column="days")]},
        ),
        (lambda f: f.assign(age=f.age > 50, score=f.score > 20, week8=1, y=f.y > 35), {}),
    ],
)
def test_what_is_as_it_should_be_gets_none(change, changes):
    assert [
        diagnostic
        for diagnostic in diagnostics_of(change(clean()), **changes)
        if diagnostic.code != "weak_positivity"
    ] == []


def test_clusters_that_were_randomized_are_counted_as_clusters():
    frame = clean().assign(ward=np.minimum(np.arange(300) // 10, 15))
    frame = frame.assign(a1=np.where(frame.ward % 2, "drug", "talk"), age=frame.ward + 30.0)
    assert {diagnostic.code for diagnostic in diagnostics_of(frame)} == {"allocation", "imbalance"}
    assert diagnostics_of(frame, cluster="ward") == []


def test_a_stack_of_coarse_rows_shows_in_its_counts():
    coarse = clean().assign(age=1, score=1, week8=1, y=lambda f: f.y > 35)
    assert [diagnostic.code for diagnostic in diagnostics_of(pd.concat([coarse] * 3))] == [
        "repeated_rows"
    ]


def test_the_p_values_are_scipys():
    rng = np.random.default_rng(0)
    arms, values = rng.integers(2, size=90), rng.poisson(3, 90) + 0.0
    values += arms
    ranks = stats.mannwhitneyu(values[arms == 0], values[arms == 1], use_continuity=False)
    assert list(randomization._wilcoxon_p_values(values, arms, np.arange(90))) == pytest.approx(
        [ranks.pvalue]
    )
    table = pd.crosstab(values > 3, arms)
    exact = 2 * min(stats.fisher_exact(table, side).pvalue for side in ("less", "greater"))
    assert list(randomization._fisher_p_values(values > 3, arms)) == pytest.approx([exact])
    p_value = randomization.allocation_p_value(np.array([70, 30]), np.array([0.5, 0.5]))
    assert p_value == pytest.approx(stats.binomtest(70, 100).pvalue)


def test_at_most_a_twentieth_of_clean_trials_get_any():
    assert sum(bool(codes(case, number)) for case in CASES for number in range(20)) <= 10


def test_the_manual_lists_every_code():
    root = Path(prio.__file__).parent / "data" / "diagnostics"
    source = "".join(file.read_text() for file in root.glob("*.py"))
    manual = (Path(__file__).parents[2] / "docs" / "diagnostics.md").read_text()
    used = set(re.findall(r'Diagnostic\(\s*"(\w+)"', source))
    assert len(used) > 15 and [code for code in used if f"`{code}`" not in manual] == []


@pytest.mark.parametrize("learner", ["ols", "linear"])
@pytest.mark.parametrize("row", [3, 4])
def test_one_wild_covariate_hardly_moves_the_values(learner, row):
    def values(frame):
        trial = prio.Trial.from_frame(frame.assign(y=frame.y + clean().score), STUDY)
        return prio.analyze(trial, learner=learner, candidates=2).to_frame()

    before, after = values(clean()), values(cells("score", [row], 9999)(clean()))
    fixed = before["kind"] == "embedded"
    assert (abs(after["value"] - before["value"]) < 0.5 * before["se"])[fixed].all()


class TestNewPatients:
    NEW = pd.DataFrame({"age": [30, 360, -99, None, 80], "score": 20.0, "site": "north"})

    @pytest.fixture(scope="class")
    def regime(self, tmp_path_factory):
        frame = clean().assign(y=lambda f: 1 * ((f.a1 == "drug") == (f.age > 50)))
        file = tmp_path_factory.mktemp("regime") / "regime.prio"
        prio.save_regime(prio.fit(prio.Trial.from_frame(frame, STUDY), learner="ols"), file)
        return prio.load_regime(file)

    def said(self, regime, patients, stage=1):
        with warnings.catch_warnings(record=True, action="always") as raised:
            regime.recommend(patients, stage)
        return [
            re.search(r"in (rows? [-\d, ]*\d).*\[(\w+)\]", str(w.message)).groups() for w in raised
        ]

    def test_each_doubtful_patient_gets_a_warning(self, regime):
        patients = self.NEW.assign(site=["north"] * 4 + ["east"])
        assert sorted(self.said(regime, patients)) == [
            ("row 1", "outside_trial"),
            ("row 2", "outside_trial"),
            ("row 3", "empty_covariate"),
            ("row 4", "unseen_level"),
        ]

    def test_many_share_a_warning_that_names_them_all(self, regime):
        warned = self.said(regime, self.NEW.iloc[[1] * 13].reset_index())
        assert warned == [("rows 0-12", "outside_trial")]

    @pytest.mark.parametrize(
        ("index", "words"),
        [
            ([7, 8, 3, 1], "in rows 7-8, 3, 1, far"),
            (list("abcd"), "in rows a, b, c, d, far"),
            (range(0, 420, 2), "and others in rows 0, 2, .*, 398 and 10 more, far"),
        ],
    )
    def test_a_shared_warning_names_rows_by_any_index(self, regime, index, words):
        patients = self.NEW.iloc[[1] * len(index)].set_axis(index)
        with pytest.warns(prio.PrioWarning, match=words):
            regime.recommend(patients.assign(age=360 + np.arange(len(index))))

    def test_a_patient_with_no_choice_needs_no_covariates(self, regime):
        patient = self.NEW[:1].assign(a1="drug", week8=np.nan)
        assert self.said(regime, patient.assign(resp="yes"), 2) == []
        assert self.said(regime, patient.assign(resp="no"), 2) == [("row 0", "empty_covariate")]

    @pytest.mark.filterwarnings("ignore::prio.PrioWarning")
    def test_predicted_risks_stay_between_0_and_1(self, regime):
        predicted = regime.explain(self.NEW.assign(age=[25, 360, -99, 110, 75])).filter(like=" if ")
        assert (predicted.min(axis=None), predicted.max(axis=None)) == (0, 1)
        assert predicted.loc[1].tolist() == predicted.loc[4].tolist()
