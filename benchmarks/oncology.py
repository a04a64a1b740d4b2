"""A synthetic two-stage trial with censoring, and its true values, worked out without prio."""

import numpy as np
import pandas as pd
from attrs import frozen

import prio

SECOND_STAGE, ASSESSMENT, HORIZON = 6, 24, 36
# Each first arm's scale of censoring. Together they lose 30% of patients before the horizon.
_LOSS = {"a": 0.33, "b": 0.86}
_LOSS_SHAPE = 0.7


@frozen(kw_only=True)
class Oncology:
    """Survival, then relapse with death competing, then a score that death leaves undefined.

    Attributes:
        tailoring: How much the marker changes each treatment's log hazard ratio.
        whole_months: Whether times are rounded up, which ties most of them.
        lost_by: What triples the hazard of censoring: `frail`, `no_response`, or nothing.
        gaps: Whether some patients who are in view skip the score, the frail more often.
        due: What the study says of when the score was to be measured.
    """

    tailoring: float = 0.6
    whole_months: bool = True
    lost_by: str = ""
    strata: tuple[str, ...] = ()
    gaps: bool = False
    due: int | None = None

    @property
    def study(self) -> prio.Study:
        again = prio.Group(when={"responded": "no"}, arms=["c", "d"])
        timed = {"horizon": HORIZON, "unit": "months"}
        return prio.Study(
            stages=[
                prio.Stage(
                    treatment="first", covariates=["marker", "frail", "age"], arms=["a", "b"]
                ),
                prio.Stage(treatment="second", groups=[again]),
            ],
            outcomes=[
                prio.Outcome(
                    name="survival",
                    column="months",
                    event={"dead": 1},
                    terminal=True,
                    margin=1,
                    **timed,
                ),
                prio.Outcome(
                    name="relapse",
                    column="first_month",
                    event={"first_event": "relapse"},
                    competing={"first_event": "death"},
                    measure="risk",
                    margin=0.05,
                    **timed,
                ),
                prio.Outcome(column="score", if_event={"survival": 0}, due=self.due, margin=3),
            ],
            censoring_strata=self.strata,
        )

    def follow(self, recommend, patients: int, rng: np.random.Generator) -> pd.DataFrame:
        """Patients whom nobody loses sight of."""
        marker, age = rng.standard_normal((2, patients))
        frame = pd.DataFrame(
            {"marker": marker, "frail": 1 * (rng.random(patients) < 0.4), "age": age}
        )
        frame["first"] = np.asarray(recommend(frame, 1))
        first = np.where(frame["first"] == "b", 0.5, -0.5)
        risk = frame["frail"].to_numpy() + 0.2 * age - first * (0.2 + 2 * self.tailoring * marker)
        early = rng.exponential(70 * np.exp(-risk))
        alive, responded = early > SECOND_STAGE, rng.random(patients) < 0.4 + 0.1 * first
        frame["responded"] = np.where(alive, np.where(responded, "yes", "no"), None)
        frame["second"], again = None, alive & ~responded
        frame.loc[again, "second"] = np.asarray(recommend(frame[again], 2))
        second = np.where(frame["second"] == "d", 0.5, -0.5) * again
        risk += 0.8 * again - 0.4 - second * (0.3 - self.tailoring * age)
        death = np.where(alive, SECOND_STAGE + rng.exponential(55 * np.exp(-risk)), early)
        relapse = rng.exponential(50 * np.exp(0.4 * first - 0.3 * age))
        score = rng.normal(65 - 8 * first - 10 * second - 8 * frame["frail"], 12)
        return frame.assign(
            months=self._rounded(death),
            dead=1,
            first_month=self._rounded(np.minimum(death, relapse)),
            first_event=np.where(relapse < death, "relapse", "death"),
            score=np.where(death > ASSESSMENT, score, np.nan),
        )

    def draw(self, patients: int, rng: np.random.Generator) -> pd.DataFrame:
        arms = {1: ["a", "b"], 2: ["c", "d"]}
        frame = self.follow(lambda rows, stage: rng.choice(arms[stage], len(rows)), patients, rng)
        # The cumulative hazard of censoring is scale × (t / horizon)^shape.
        spent = rng.exponential(1 / frame["first"].map(_LOSS).to_numpy(dtype=float))
        if self.lost_by == "frail":
            spent /= np.where(frame["frail"], 1.8, 0.6)
        elif self.lost_by == "no_response":
            so_far = (SECOND_STAGE / HORIZON) ** _LOSS_SHAPE
            after = (spent - so_far) / np.where(frame["responded"] == "no", 1.5, 0.5)
            spent = np.where(spent > so_far, so_far + after, spent)
        lost = np.minimum(self._rounded(HORIZON * spent ** (1 / _LOSS_SHAPE)), 48)
        frame.loc[lost <= SECOND_STAGE, ["responded", "second"]] = None
        frame.loc[frame["months"] > lost, "dead"] = 0
        frame.loc[lost < ASSESSMENT, "score"] = np.nan
        if self.gaps:
            frame.loc[rng.random(patients) < np.where(frame["frail"], 0.4, 0.1), "score"] = np.nan
        frame.loc[frame["first_month"] > lost, "first_event"] = "none"
        return frame.assign(**{n: np.minimum(frame[n], lost) for n in ("months", "first_month")})

    def _rounded(self, times):
        return np.ceil(times) if self.whole_months else times


def values_of(followed: pd.DataFrame) -> np.ndarray:
    relapsed = (followed["first_event"] == "relapse") & (followed["first_month"] <= HORIZON)
    columns = followed["months"].clip(upper=HORIZON), relapsed, followed["score"].fillna(0)
    return np.array([column.mean() for column in columns])


def net_benefit(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """From two independent samples of one size, each patient against a few of the other's."""

    def ranked(each):
        relapsed = (each["first_event"] == "relapse") & (each["first_month"] <= HORIZON)
        relapse = each["first_month"].where(relapsed, HORIZON + 1)
        return np.array([each["months"].clip(upper=HORIZON), relapse, each["score"].fillna(0)])

    mine, theirs, means = ranked(one), ranked(other), []
    for shift in range(10):
        signs = np.sign(mine - np.roll(theirs, shift, axis=1))
        means.append(np.sign([4, 2, 1] @ signs).mean())
    return float(np.mean(means))
