"""Which regimes the charts show, since a design can embed thousands."""

from prio.analysis.record import Record
from prio.data.study import outcome_signs
from prio.inference.evaluation import FEWEST_FOLLOWERS, Evaluation
from prio.report.marks import Role

MOST_FIXED = 12


def shown_regimes(record: Record) -> list[Evaluation]:
    """In the analysis's order: every regime that is not fixed, and the best of those that are."""
    sign = outcome_signs(record.study)[0]
    # Otherwise the list would fill with wild estimates that rest on a patient or two.
    ranked = sorted(
        _fixed(record), key=lambda e: (e.followers < FEWEST_FOLLOWERS, -sign * e.value[0])
    )
    left_out = {each.name for each in ranked[MOST_FIXED:]}
    return [each for each in record.evaluations if each.name not in left_out]


def selection_note(record: Record) -> str:
    """What `shown_regimes` leaves out, if anything."""
    total = len(_fixed(record))
    if total <= MOST_FIXED:
        return ""
    return (
        f"Of the {total:,} fixed regimes, only the {MOST_FIXED} with the best estimates on the "
        f"first outcome are shown, preferring those with at least {FEWEST_FOLLOWERS} followers. "
        "Being picked that way makes them look better than they are."
    )


def role_of(evaluation: Evaluation) -> Role:
    if evaluation.kind == "prioritized":
        return "learned"
    return "fixed" if evaluation.kind == "embedded" else "other"


def _fixed(record: Record) -> list[Evaluation]:
    return [each for each in record.evaluations if each.kind == "embedded"]
