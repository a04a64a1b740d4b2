"""Synthetic trials with timed outcomes."""

import numpy as np
import pandas as pd

import prio

HORIZON = 12
FIRST = prio.Stage(treatment="a", covariates=["x", "site"], arms=["p", "q"])
SECOND = prio.Stage(treatment="b", groups=[prio.Group(when={"well": "no"}, arms=["r", "s"])])


def survival(**changes):
    keys = {"column": "months", "event": {"dead": 1}, "terminal": True, "horizon": HORIZON}
    return prio.Outcome(**{"name": "survival", "margin": 0.1} | keys | changes)


def relapse(**changes):
    keys = {"event": {"what": "relapse"}, "competing": {"what": "death"}, "horizon": HORIZON}
    keys |= {"name": "relapse", "column": "first", "measure": "risk", "margin": 0.05}
    return prio.Outcome(**keys | changes)


SCORE = prio.Outcome(column="score", margin=1, if_event={"survival": 0})


def study_with(*outcomes, stages=(FIRST,), **keys):
    return prio.Study(stages=stages, outcomes=outcomes or [survival(), relapse(), SCORE], **keys)


def timed_frame(count=240, seed=0, loss=0.04):
    """Whole months, so most times tie. The second stage is at month 3, and the score at month 8."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.standard_normal(count), "site": rng.choice(["e", "w"], count)})
    frame["a"], frame["well"] = rng.choice(["p", "q"], count), rng.choice(["yes", "no"], count)
    frame["b"] = np.where(frame.well == "no", rng.choice(["r", "s"], count), None)
    death = np.ceil(rng.exponential(18 * np.exp(np.where(frame.a == "p", 1, -1) * frame.x)))
    relapsed = np.ceil(rng.exponential(20, count))
    lost = np.ceil(rng.exponential(np.where(frame.a == "p", 1, 2) / (loss + 1e-12))).clip(max=20)
    first = np.minimum(death, relapsed)
    frame.loc[np.minimum(death, lost) <= 3, ["well", "b"]] = None
    return frame.assign(
        months=np.minimum(death, lost),
        dead=1 * (death <= lost),
        first=np.minimum(first, lost),
        what=np.where(first > lost, "none", np.where(relapsed < death, "relapse", "death")),
        score=np.where((death > 8) & (lost >= 8), rng.normal(60, 10, count).round(), np.nan),
    )


def timed_trial(*outcomes, frame=None, **keys):
    frame = timed_frame() if frame is None else frame
    return prio.Trial.from_frame(frame, study_with(*outcomes, **keys))
