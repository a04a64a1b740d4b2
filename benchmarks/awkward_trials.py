"""Synthetic trials that are awkward in the ways that real ones are, each with a known answer.

A patient's risk is a prognosis from the baseline covariate `x`, plus the effect of each treatment.
The outcome is drawn from that risk in one of several shapes. From the second stage on, only
non-responders are randomized. A true value is the mean over many patients who all get one regime.
"""

import numpy as np
import pandas as pd
from attrs import frozen
from scipy.special import expit, softmax

import prio


def normal(risk, rng):
    return risk + rng.standard_normal(len(risk))


def skewed(risk, rng):
    return np.exp(0.6 * risk + 0.8 * rng.standard_normal(len(risk)))


def counts(risk, rng):
    """Overdispersed, so that the arms' variances differ many times over."""
    return rng.poisson(rng.exponential(np.exp(risk - 0.5)))


def many_zeros(risk, rng):
    return (rng.random(len(risk)) < expit(risk - 1.5)) * skewed(risk, rng)


def rare(risk, rng):
    return 1 * (rng.random(len(risk)) < expit(risk - 4))


def ordinal(risk, rng):
    """Five grades with uneven scores."""
    grades = np.digitize(risk + rng.logistic(size=len(risk)), [0.5, 1.5, 2.5, 3.5])
    return np.array([0, 1, 2, 5, 10])[grades]


def bounded(risk, rng):
    """From 0 to 100, with many at the ceiling."""
    return np.clip(70 + 20 * normal(risk, rng), 0, 100)


OUTCOMES = {
    "normal": normal,
    "skewed": skewed,
    "counts": counts,
    "many zeros": many_zeros,
    "rare": rare,
    "ordinal": ordinal,
    "bounded": bounded,
}
PROGNOSES = {
    "none": lambda x: np.zeros(len(x)),
    "U-shaped": lambda x: 0.5 * np.minimum(x**2, 5) - 0.5,
    "a step": lambda x: 1.5 * (x > 0.6) - 0.4,
}
GAPS = ("none", "by chance", "by covariates")
ALLOCATIONS = ("equal", "unequal", "drifting", "estimated")
# What each stage's last arm adds to the risk, against its first.
EFFECTS = (1.0, -0.6, 0.4)
CLUSTER_SIZE = 20
SHARE_LOST = 0.3
TRUTH_PATIENTS = 200_000


@frozen
class Awkward:
    outcome: str
    prognosis: str
    gaps: str
    allocation: str
    stages: int
    clusters: bool
    arms: int = 2

    def __str__(self):
        clusters = ", clusters" if self.clusters else ""
        return (
            f"{self.outcome}, prognosis {self.prognosis}, gaps {self.gaps}, {self.allocation}, "
            f"{self.stages} stages of {self.arms} arms{clusters}"
        )

    def study(self, **keys):
        return prio.Study(
            stages=[self._stage(number) for number in range(1, self.stages + 1)],
            outcomes=[prio.Outcome(column="y", margin=0.1)],
            cluster="site" if self.clusters else None,
            **keys,
        )

    def draw(self, patients, rng):
        return self._with_gaps(self._patients(patients, rng), rng)

    def truth(self, arms):
        """The mean outcome if everyone who has a choice gets these arms, one for each stage."""
        return self._patients(TRUTH_PATIENTS, np.random.default_rng(0), arms)["y"].mean()

    def _stage(self, number):
        arms = list(range(self.arms))
        if self.allocation == "unequal":
            arms = dict(enumerate(self._unequal_chances()))
        groups = [prio.Group(when={f"responded{number}": 0}, arms=arms)]
        return prio.Stage(
            treatment=f"a{number}",
            covariates=["x", "z"] if number == 1 else [f"score{number}"],
            probability=f"p{number}" if self.allocation == "drifting" else None,
            estimate_probabilities=self.allocation == "estimated",
            **({"arms": arms} if number == 1 else {"groups": groups}),
        )

    def _patients(self, count, rng, fixed_arms=None):
        x, z = rng.standard_normal((2, count))
        columns = {"x": x, "z": z}
        risk = PROGNOSES[self.prognosis](x)
        # When a patient enrolled is not recorded. It moves the probabilities and the risk alike.
        late = rng.random(count) < 0.5
        if self.allocation == "drifting":
            risk = risk - 0.8 * late + 0.4
        if self.clusters:
            columns["site"] = np.arange(count) // CLUSTER_SIZE
            risk = risk + rng.normal(0, 0.5, count)[columns["site"]]

        score, dose, has_choice = x, np.zeros(count), np.ones(count, dtype=bool)
        for number in range(1, self.stages + 1):
            if number > 1:
                score = 0.5 * x + 0.4 * dose + rng.standard_normal(count)
                has_choice = score > -0.3
                columns |= {f"score{number}": score, f"responded{number}": 1 - has_choice}
                risk = risk + 0.3 * score * (self.prognosis != "none")
            chances = self._chances(score, late)
            arm = (rng.random((count, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
            if fixed_arms is not None:
                arm[:] = fixed_arms[number - 1]
            columns[f"a{number}"] = np.where(has_choice, arm, np.nan)
            columns[f"p{number}"] = np.where(has_choice, chances[np.arange(count), arm], np.nan)
            dose = has_choice * arm / (self.arms - 1)
            risk = risk + EFFECTS[number - 1] * dose
        return pd.DataFrame(columns | {"y": OUTCOMES[self.outcome](risk, rng)}).astype(float)

    def _unequal_chances(self):
        return softmax(np.linspace(0, -0.85, self.arms))

    def _chances(self, score, late):
        """(patients, arms) the probabilities at one stage."""
        if self.allocation == "unequal":
            return np.tile(self._unequal_chances(), (len(score), 1))
        log_odds = {
            "equal": np.zeros(len(score)),
            "drifting": np.where(late, 1.2, -0.8),
            "estimated": 0.6 * score,
        }[self.allocation]
        return softmax(np.outer(log_odds, np.linspace(0, 1, self.arms)), axis=1)

    def _with_gaps(self, frame, rng):
        """Patients leave before a later stage's visit, or before the outcome: about 30% in all."""
        if self.gaps == "none":
            return frame
        each_time = 1 - (1 - SHARE_LOST) ** (1 / self.stages)
        gone, score = np.zeros(len(frame), dtype=bool), frame["x"]
        for number in range(2, self.stages + 2):
            log_odds = np.log(each_time / (1 - each_time))
            if self.gaps == "by covariates":
                log_odds = log_odds + 0.8 * score.fillna(0) + 0.4 * frame["a1"] - 0.4
            gone |= rng.random(len(frame)) < expit(np.asarray(log_odds))
            visit = [f"{name}{number}" for name in ("score", "responded", "a", "p")]
            frame.loc[gone, visit if number <= self.stages else "y"] = np.nan
            score = frame.get(f"score{number}")
        return frame
