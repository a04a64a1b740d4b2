"""Drawing a study's outcomes, plain and timed."""

from collections.abc import Sequence

import numpy as np
from attrs import evolve
from hypothesis import strategies as st

from prio.core.dissimilarity import DissimilarityFn
from prio.data.spelling import CellValue
from prio.data.study.design import Stage
from prio.data.study.outcome import Measure, Outcome
from prio.testing.dissimilarity_checks import into_domain
from prio.testing.drawing.choices import mostly

_GRADES: list[tuple[CellValue, ...]] = [(), ("none", "mild", "severe"), (3, 2, 1)]
_MEASURES: list[Measure] = ["mean_time", "risk", "event_free"]
_HORIZONS = [36.0, 12.0]
# A status column's name, and its values for the event, for competing events and for censoring.
_CODINGS: list[tuple[str, list[CellValue], list[CellValue], list[CellValue]]] = [
    ("event", [1], [], []),
    ("first", ["relapse"], ["death"], []),
    ("status", [2], [], [1]),
    ("CNSR", [0], [], []),
    ("cause", [1], [2, 3], [0]),
    ("vital", ["dead"], [], ["alive", "moved away"]),
    ("failed", [True], [], []),
]


@st.composite
def ranked_outcomes(
    draw: st.DrawFn, metrics: st.SearchStrategy[DissimilarityFn], most: int, stages: Sequence[Stage]
) -> list[Outcome]:
    drawn: list[Outcome] = []
    for number in range(1, draw(st.integers(1, most)) + 1):
        metric = draw(metrics)
        low, high = metric.domain
        if low <= 0 and high >= max(_HORIZONS) and draw(st.sampled_from([False, True, False])):
            drawn.append(draw(_timed(number, metric, drawn, stages)))
        else:
            drawn.append(draw(_plain(number, metric)))
    timed = [each.name for each in drawn if each.event]
    for place, each in enumerate(drawn):
        if not each.event and isinstance(each.dissimilarity, DissimilarityFn):
            value = float(into_domain(np.array([-3.0]), each.dissimilarity)[0])
            if_event = {name: value for name in timed if draw(st.booleans())}
            due = draw(mostly(None, min(_HORIZONS))) if timed else None
            drawn[place] = evolve(each, if_event=if_event, due=due)
    return drawn


@st.composite
def _plain(draw: st.DrawFn, number: int, metric: DissimilarityFn) -> Outcome:
    grades = draw(mostly(*_GRADES))
    scores = into_domain(np.arange(len(grades), dtype=np.float64) ** 2, metric).tolist()
    return Outcome(
        column=f"y{number}",
        margin=draw(st.sampled_from([0.1, 0.0, 0.5, 1e6])),
        better="lower" if draw(st.booleans()) else "higher",
        dissimilarity=metric,
        scores=dict(zip(grades, scores, strict=True)),
        win_margin=draw(mostly(0.0, 0.5)),
    )


@st.composite
def _timed(
    draw: st.DrawFn,
    number: int,
    metric: DissimilarityFn,
    earlier: Sequence[Outcome],
    stages: Sequence[Stage],
) -> Outcome:
    status, event, competing, censored = draw(st.sampled_from(_CODINGS))
    if status != "CNSR" or any(status in each.event for each in earlier):
        status += str(number)
    # An event may be what leads to a later randomization.
    later = [n for s in stages[1:] for g in s.groups for n, v in g.when.items() if v == ("no",)]
    if draw(mostly(False, True)) and later:
        status, event, competing, censored = later[-1], ["no"], [], []
    outcome = Outcome(
        name=f"time to event {number}",
        column=f"y{number}",
        margin=draw(st.sampled_from([0.1, 0.0, 0.5])),
        dissimilarity=metric,
        win_margin=draw(mostly(0.0, 3.0)),
        event={status: event},
        competing={status: competing} if competing else {},
        censored={status: censored} if censored else {},
        horizon=draw(st.sampled_from(_HORIZONS)),
        measure=draw(st.sampled_from(_MEASURES)),
        terminal=status not in later and draw(st.booleans()),
        unit=draw(st.sampled_from([None, "months"])),
    )
    for other in (each for each in earlier if each.event):
        if draw(st.booleans()):
            # The same follow-up, measured another way or for the competing event.
            return evolve(
                outcome,
                column=other.column,
                event=other.competing or other.event,
                competing=other.competing and other.event,
                censored=other.censored,
                terminal=False,
            )
    return evolve(outcome, better=draw(mostly(outcome.better, "lower", "higher")))
