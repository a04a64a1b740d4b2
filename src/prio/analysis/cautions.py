"""What a reader should know before trusting the numbers."""

from collections.abc import Iterator, Mapping

import numpy as np

from prio.analysis.record import Record
from prio.core.errors import quoted
from prio.data.gaps import seen_after
from prio.data.patients import NO_CHOICE, UNKNOWN
from prio.data.probabilities import FLOOR, RARE
from prio.data.splitting import scarce_arms
from prio.data.study.design import outcome_names, outcome_signs
from prio.data.trial import Trial, patients_of, supplied_imputations
from prio.inference.evaluation import FEWEST_FOLLOWERS, sample_of, weights_of

_FEW_FOLLOWERS = 30
_FEW_ON_ARM = 10
_FEW_CLUSTERS = 20
_FEW_EVENTS = 5
_FEW_TO_IMPUTE_FROM = 100
_MUCH_MISSING = 0.5
_MOST_NAMED = 12


def trial_cautions(trial: Trial) -> Iterator[str]:
    """Those that need no analysis."""
    patients, study = patients_of(trial), trial.study
    scarce = scarce_arms(patients, _FEW_ON_ARM)
    if scarce:
        yield f"Few patients to learn from: {'; '.join(scarce[:6])}."
    for name, values in zip(outcome_names(study), patients.outcomes.T, strict=True):
        if np.nanmin(values) == np.nanmax(values):
            yield f"Outcome {name!r} is the same for every patient, so it decides nothing."
    for index, stage in enumerate(study.stages):
        ignored = int(
            (
                (patients.groups[:, index] == NO_CHOICE)
                & ~patients.columns[stage.treatment].missing
            ).sum()
        )
        if ignored:
            yield (
                f"{ignored:,} patients are in no group at stage {index + 1}, yet have a value in "
                f"{stage.treatment!r}. It is ignored. If they were randomized, add their group."
            )
        unplaced = (patients.groups[:, index] == UNKNOWN) & patients.columns[
            stage.treatment
        ].missing
        forced = int((unplaced & seen_after(patients, index)).sum())
        if forced and not supplied_imputations(trial):
            yield (
                f"{forced:,} patients have an unknown group and no treatment at stage {index + 1}, "
                "but do have later data, so they are taken to have had no choice there. If they "
                "dropped out before that stage, fill in their `when` cells or empty the later data."
            )


def cautions(record: Record) -> tuple[str, ...]:
    checks = (_followers, _events, _probabilities, _missing_data, _composites)
    return (*trial_cautions(record.trial), *(text for check in checks for text in check(record)))


def _followers(record: Record) -> Iterator[str]:
    few = {
        each.name: each.followers for each in record.evaluations if each.followers < _FEW_FOLLOWERS
    }
    if few:
        yield (
            "Few evaluation patients followed these regimes, so their intervals are rough: "
            f"{_counted(few)}."
            + f" With fewer than {FEWEST_FOLLOWERS}, no verdict is given."
            * (min(few.values()) < FEWEST_FOLLOWERS)
        )
    carried = {each.name: round(weights_of(each).effective) for each in record.evaluations}
    few = {name: count for name, count in carried.items() if count < _FEW_CLUSTERS}
    if few and record.study.cluster:
        yield f"Few clusters inform these regimes, so their intervals are rough: {_counted(few)}."


def _events(record: Record) -> Iterator[str]:
    first = record.evaluations[0]
    evaluated, everyone = sample_of(first, first).outcomes[0], patients_of(record.trial).outcomes
    for name, values, observed in zip(first.outcomes, evaluated.T, everyone.T, strict=True):
        levels = np.unique(observed[~np.isnan(observed)])
        if len(levels) != 2:
            continue
        followed = {each.name: values[weights_of(each).final[0] > 0] for each in record.evaluations}
        rarer = {k: min(int((v == level).sum()) for level in levels) for k, v in followed.items()}
        few = {regime: count for regime, count in rarer.items() if count < _FEW_EVENTS}
        if few:
            yield (
                f"Few followers of these regimes had the rarer value of {name!r}, so its intervals "
                f"may be too narrow: {_counted(few)}."
            )


def _counted(counts: Mapping[str, int]) -> str:
    listed = "; ".join(f"{name!r}: {count}" for name, count in list(counts.items())[:_MOST_NAMED])
    return listed + f"; and {len(counts) - _MOST_NAMED:,} more" * (len(counts) > _MOST_NAMED)


def _probabilities(record: Record) -> Iterator[str]:
    for found in record.positivity:
        if found.source == "estimated":
            yield (
                f"The probabilities at stage {found.stage} are estimated. The results hold only if "
                "nothing outside the history affected both the treatment and the outcomes."
            )
        if found.rare:
            raised = f" {found.raised:,} were raised to {FLOOR}." if found.raised else ""
            yield (
                f"Weak positivity at stage {found.stage}: {found.rare:,} of {found.patients:,} "
                f"patients had an arm with a probability below {RARE} (the smallest is "
                f"{found.smallest:.2g}). Values that depend on them are unreliable.{raised}"
            )
        if abs(found.mean_weight - 1) > max(0.1, 4 * found.mean_weight_se):
            yield (
                f"The probabilities at stage {found.stage} do not fit the treatments given: the "
                f"weights average {found.mean_weight:.2f}, not 1. Each must be the probability of "
                "the arm that the patient received."
            )


def _missing_data(record: Record) -> Iterator[str]:
    missing = record.missing
    if missing.method == "complete_cases":
        yield (
            f"{missing.patients:,} incomplete patients were left out. The results may be biased, "
            "unless their data is missing completely at random."
        )
    if missing.method == "supplied":
        yield (
            "Your imputations were made before the split, so the two parts are not independent. "
            "The learned regimes may look somewhat better than they are."
        )
    if missing.method == "imputed":
        yield (
            f"{missing.patients:,} patients have imputed values in {quoted(missing.cells, 4)}. "
            "This assumes that they are missing at random, which the data cannot confirm."
        )
        if record.evaluated < _FEW_TO_IMPUTE_FROM * (record.settings.folds or 1):
            yield (
                f"Each evaluation part is imputed from fewer than {_FEW_TO_IMPUTE_FROM} patients, "
                "which may leave some of the bias of drop-out."
            )
    first = record.evaluations[0]
    for name, share in zip(first.outcomes, first.missing_information, strict=True):
        if share > _MUCH_MISSING:
            yield f"For {name!r}, {share:.0%} of the information is missing."


def _composites(record: Record) -> Iterator[str]:
    names, signs = outcome_names(record.study), outcome_signs(record.study)
    for composite, weights in record.settings.composites.items():
        against = [n for n, w, s in zip(names, weights, signs, strict=True) if w * s < 0]
        if against:
            yield (
                f"Composite {composite!r} rewards worse values of {quoted(against)}. Weights apply "
                "to your own units and the sum is maximized, so lower-is-better needs a minus."
            )
    if not record.weights.identified:
        yield "The composite weights are not identified: no direction is ruled out."
    if record.settings.weight_set == "printed":
        yield "The printed universal set for the weights is nearly always uninformative."
    if record.settings.covariance == "printed":
        yield "The printed covariance ignores the augmentation, so its intervals tend to be wide."
