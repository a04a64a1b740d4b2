"""`prio power` at the sizes that published formulas give for 80%, and with no effect at all.

The formulas are for a standardized effect of 0.3, a response rate of 0.4 and a two-sided level of
5%. An interrupted run resumes.
"""

import math
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist
from typing import NamedTuple

import pandas as pd

from benchmarks.common import options, show

EFFECT, RESPONSE, CORRELATION = 0.3, 0.4, 0.6
Z = NormalDist().inv_cdf(0.975) + NormalDist().inv_cdf(0.8)
TWO_ARMS = 4 * Z**2 / EFFECT**2
# For risks of 0.4 and 0.6, from the variance of each side's log odds.
YES_OR_NO = 2 * (2 - RESPONSE) * Z**2 * (2 / (0.4 * 0.6)) / (2 * math.log(0.6 / 0.4)) ** 2

STUDY = """\
[analysis]
repeats = 2
[[stage]]
treatment = "a1"
covariates = {covariates}
arms = ["A", "B"]
learner = "linear"
[[stage]]
treatment = "a2"
learner = "linear"
[[stage.group]]
when = {{ responded = false }}
arms = ["x", "y"]
{second_group}
[[outcome]]
column = "y"
margin = 0.05
{more}
[scenario]
score = "normal(0, 1)"
responded = "bernoulli({response})"
y = "{y}"
{ending}
"""
RESPONDERS_TOO = '[[stage.group]]\nwhen = { responded = true }\narms = ["u", "v"]'


def study(y, covariates=(), second_group="", more="", ending=""):
    return STUDY.format(
        y=y,
        covariates=list(covariates),
        second_group=second_group,
        more=more,
        ending=ending,
        response=RESPONSE,
    )


class Case(NamedTuple):
    patients: float
    question: str
    study: str


BY_FIRST = f"normal({EFFECT} * (a1 == 'A'), 1)"
WITH_SCORE = f"normal({EFFECT} * (a1 == 'A') + {CORRELATION} * score, sqrt(1 - {CORRELATION}^2))"
REGIMES = TWO_ARMS * (2 - RESPONSE)
CASES = {
    "first": Case(TWO_ARMS, "first_treatments", study(BY_FIRST)),
    "second": Case(
        TWO_ARMS / (1 - RESPONSE), "later_treatments", study(f"normal({EFFECT} * (a2 == 'x'), 1)")
    ),
    "regimes": Case(REGIMES, "regimes", study(BY_FIRST)),
    "score": Case(REGIMES * (1 - CORRELATION**2), "regimes", study(WITH_SCORE, ["score"])),
    "everyone": Case(2 * TWO_ARMS, "regimes", study(BY_FIRST, second_group=RESPONDERS_TOO)),
    "yes-or-no": Case(YES_OR_NO, "regimes", study("bernoulli(if_else(a1 == 'A', 0.6, 0.4))")),
}

# No treatment changes any outcome in these.
HARM = '[[outcome]]\ncolumn = "harm"\nbetter = "lower"\nmargin = 0.02'
SKEWED = "exponential(exp(0.3 * score + 0.3 * responded))"
NULLS = {
    "normal": study("normal(0.6 * score + 0.5 * responded, 1)", ["score"]),
    "awkward": study(
        SKEWED,
        ["score"],
        more=HARM,
        ending='harm = "bernoulli(0.1)"\n[losses]\ndrop_out = "if_else(responded, 0.1, 0.2)"',
    ),
}
NULL_PATIENTS = 300


def power_table(name, text, patients, given) -> pd.DataFrame:
    """The content of power.csv for one study and size."""
    folder = Path(given.folder) / name
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "study.toml").write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "prio", "power", folder / "study.toml", "--out", folder]
    command += ["--patients", patients, "--trials", given.trials, "--jobs", given.jobs]
    subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL)
    return pd.read_csv(folder / "power.csv")


def at_formulas_size(name, given) -> dict[str, float]:
    case = CASES[name]
    patients = math.ceil(case.patients)
    rows = power_table(name, case.study, patients, given).query("question == @case.question")
    if case.question == "regimes":
        start_differently = rows["first"].str.contains(": A") & rows["second"].str.contains(": B")
        rows = rows[start_differently]
    first = rows.iloc[0]
    return {"patients": patients, "power, %": 100 * first["power"], "error": 100 * first["se"]}


def false_alarms(name, given) -> pd.DataFrame:
    table = power_table(name, NULLS[name], NULL_PATIENTS, given).query("question != 'best_fixed'")
    highest = table.loc[table.groupby("question", sort=False)["power"].idxmax()]
    return 100 * highest.set_index("question")[["power", "se"]]


def main() -> None:
    given = options(__doc__, cases=(*CASES, *NULLS), trials=1000, jobs=2, folder="power-runs")
    sized = {name: at_formulas_size(name, given) for name in given.cases if name in CASES}
    if sized:
        show("Power at the formulas' sizes", pd.DataFrame(sized).T.rename_axis("case"), 1)
    for name in given.cases:
        if name in NULLS:
            show(f"The highest rate of false alarms, %: {name}", false_alarms(name, given), 1)


if __name__ == "__main__":
    main()
