"""What a study's formulas would get wrong without an error."""

from collections.abc import Iterator

import numpy as np

from prio.data.columns import Rows
from prio.data.diagnostics.diagnostic import Diagnostic, some
from prio.data.frames.deriving import Derivation
from prio.data.study.derived import OUTCOME, formula_for, known_early, used_before
from prio.data.study.design import Study, uses_of


def diagnose_formulas(study: Study, derivation: Derivation) -> Iterator[Diagnostic]:
    if count := len(rows := derivation.undecided):
        everyone = np.ones(count, dtype=bool)
        yield Diagnostic(
            "eligibility_unknown",
            f"`keep` is missing in {rows.name(everyone)}, so those patients are left out. Fill in "
            "the cells, or say what is meant: coalesce(…, true) keeps them, and coalesce(…, false) "
            "does not.",
            rows=some(rows, everyone),
        )
    for name, word in derivation.unmatched:
        yield Diagnostic(
            "unmatched_value",
            f"A formula compares {name!r} with {word!r}, which is in none of its cells. Check the "
            "spelling, and whether the column holds codes or words.",
            name,
        )
    yield from _known_early(study)


def _known_early(study: Study) -> Iterator[Diagnostic]:
    """The study does not show that these look ahead, but that is the likeliest reason for them."""
    uses = list(uses_of(study))
    for use in uses:
        later = use.role == OUTCOME or use in used_before(uses, 2 * len(study.stages))
        if not (later and use.time and formula_for(study.derived, use.name)):
            continue
        before = used_before(uses, use.time)
        # Listing one of the data's own columns as a covariate says plainly when it is known.
        listed = [each for each in before if not formula_for(study.derived, each.name)]
        if use.role != OUTCOME and known_early(study.derived, None, use, listed):
            continue
        if cause := known_early(study.derived, study.keep, use, before):
            message = f"{cause} If one of those was not yet known there, that biases the values."
            yield Diagnostic("may_look_ahead", message, use.name)


def diagnose_ineligible(study: Study, rows: Rows) -> Iterator[Diagnostic]:
    if len(rows):
        everyone = np.ones(len(rows), dtype=bool)
        yield Diagnostic(
            "not_eligible",
            f"The trial's analysis kept only patients with {study.keep}, which is not so in "
            f"{rows.name(everyone, 200)}. It says nothing of such a patient.",
            rows=some(rows, everyone),
        )
