"""The page's technical detail: what the methods paragraph leaves out, and how to repeat the run.

As in `methods.py`, a sentence stands under the `if` that makes it true.
"""

from prio.analysis.result import Result
from prio.analysis.results_json import versions
from prio.analysis.wording import plan_text
from prio.data.diagnostics.follow_up_notes import follow_up_notes
from prio.data.study.design import plain_outcomes, timed_outcomes
from prio.data.trial import patients_of
from prio.estimation.candidate_set import fixed_rules
from prio.inference.variance import FEWEST_FOLLOWERS
from prio.report.follow_up import EmptyCells
from prio.report.text import counted, level_text


def fine_print(result: Result) -> list[str]:
    """A paragraph on each technical topic that applies to this analysis."""
    paragraphs = [
        _candidate_sentences(result),
        _guard_sentences(result),
        _censoring_sentences(result),
        _empty_cell_sentences(result),
        _skipped_test_sentences(result),
        _comparison_sentences(result),
    ]
    return [" ".join(sentences) for sentences in paragraphs if sentences]


def provenance(result: Result, source: tuple[str, str] | None) -> list[tuple[str, str]]:
    """What it takes to repeat the analysis, as pairs of a heading and its text.

    Args:
        source: The data file's name and SHA-256, if the data came from a file.
    """
    entries = []
    if source is not None:
        file_name, file_checksum = source
        entries.append(("Data file", file_name))
        entries.append(("SHA-256 of the file", file_checksum))
    entries.append(("SHA-256 of the data as understood", result.checksum))
    if result.study.keep:
        entries.append(("Eligibility", result.study.keep))
    entries.append(("Plan", plan_text(result.plan)))
    entries.append(versions_entry())
    return entries


def versions_entry() -> tuple[str, str]:
    """The heading and text with which any page names the versions of prio and its libraries."""
    return "Versions", ", ".join(f"{name} {version}" for name, version in versions().items())


def _candidate_sentences(result: Result) -> list[str]:
    """Say which candidates the regime chose among."""
    outcome_count = len(result.study.outcomes)
    sentences = []
    if len(result.study.stages) == 1:
        sentences.append(
            "The outcomes were regressed on history and arm, and the candidates were the arms."
        )
    else:
        weight_count = max(result.plan.candidates, outcome_count) if outcome_count > 1 else 1
        sentences.append(
            "Each candidate was a first arm together with the later rules that maximize a weighted "
            f"sum of the outcomes, from {counted(weight_count, 'set')} of weights."
        )
        rule_count = len(fixed_rules(result.study))
        if rule_count > 1:
            sentences.append(
                f"The design’s {counted(rule_count, 'fixed rule')} for the later stages joined "
                "these (a departure from the paper)."
            )
        elif rule_count == 0 and outcome_count > 1:
            sentences.append(
                "The design has too many fixed rules for the later stages to add them, so a "
                "compromise arm that no weighted sum picks could not be chosen there."
            )
    if any(learner.name == "auto" for learner in result.settings.learners):
        sentences.append(
            "For “auto”, the table gives its models’ shares in the differences between arms."
        )
    return sentences


def _guard_sentences(result: Result) -> list[str]:
    """Say how the guard chose its working margin, if there was a guard."""
    if not result.plan.guard:
        return []
    sentences = [
        "With the guard, selection works with a fraction of the first outcome’s margin.",
        "Refits on five pairs of halves of the learning patients judge the full fit’s choices, and "
        "the reverse, to estimate the share of patients who are truly within the whole margin of "
        "their best.",
        "The fraction is the largest, in tenths, whose share reaches "
        f"{level_text(result.plan.guard)} or comes within 3 points of the share at a margin of 0.",
    ]
    if result.resampling.cross_fitted:
        sentences.append(
            "Each fold chose its own fraction from its learning patients, so the values allow for "
            "that choice. The working margin that is quoted is the delivered regime’s."
        )
    sentences.append("Verdicts and shaded bands use the study’s whole margin.")
    return sentences


def _censoring_sentences(result: Result) -> list[str]:
    """Say what events and censoring mean for the rest of the analysis, if any outcome is timed."""
    timed = timed_outcomes(result.study)
    if not timed:
        return []
    sentences = []
    if len(result.study.stages) > 1:
        sentences.append(
            "A patient with a terminal or competing event, or who was censored, and with no later "
            "treatment, had no choice at the later stages, unless they are taken to have declined."
        )
    if len(timed) < len(result.study.outcomes):
        sentences.append(
            "Where censoring left an untimed outcome empty, it was weighted alike, not imputed."
        )
    sentences.append("The composite weights are per standard deviation of the transformed values.")
    sentences.append(
        "The curves are weighted Kaplan–Meier estimates, or Aalen–Johansen ones for a risk."
    )
    return sentences


def _empty_cell_sentences(result: Result) -> list[str]:
    """Say which cells events and censoring left empty. Those are not missing data."""
    if not timed_outcomes(result.study):
        return []
    sentences = ["Censored times are not imputed: patients who were followed longer stand in."]
    for outcome in plain_outcomes(result.study):
        empty = EmptyCells.of(patients_of(result.trial), outcome)
        name = result.labels.name(outcome.name)
        if empty.filled:
            sentences.append(
                f"An event left {name} empty for {counted(empty.filled, 'patient')}, who got the "
                "value that the study gives for that."
            )
        if empty.censored:
            sentences.append(
                f"Censoring left {name} empty for {counted(empty.censored, 'patient')}, which is "
                "allowed for in the same way as a censored time."
            )
    return sentences


def _skipped_test_sentences(result: Result) -> list[str]:
    """Say which tests of censoring could not be made. The other notes stand with the findings."""
    notes = follow_up_notes(result.trial)
    return [note.message for note in notes if note.code == "censoring_not_tested"]


def _comparison_sentences(result: Result) -> list[str]:
    """Say how the contrasts, the win statistics and the composite weights' ranges were made."""
    units = "clusters" if result.study.cluster else "followers"
    sentences = [
        "Contrasts are differences of scores on the same patients.",
        f"No verdict is given for a regime with fewer than {FEWEST_FOLLOWERS} followers.",
        f"Degrees of freedom are capped by the effective number of {units}.",
    ]
    if result.wins:
        sentences.append(
            "Win statistics weight pairs of distinct patients by their inverse probabilities."
        )
        timed = timed_outcomes(result.study)
        if timed:
            sentences.append(
                "They compare times up to the horizon, among patients who were not censored on "
                "that outcome or a higher one, weighted by the inverse of the chance of that."
            )
        if any(outcome.measure == "risk" for outcome in timed):
            sentences.append("For a risk, a competing event counts as never having the event.")

    if result.weights.method == "ellipsoid":
        confidence_set = "the directions of a confidence ellipsoid"
    else:
        confidence_set = "the paper’s universal confidence set"
    sentences.append(f"The ranges of the composite weights are taken over {confidence_set}.")
    return sentences
