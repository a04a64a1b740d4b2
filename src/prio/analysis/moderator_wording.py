"""Whether effects differ between patients, and for whom, in plain words."""

from collections.abc import Sequence

import numpy as np

from prio.analysis.advice_wording import listed
from prio.analysis.digits import Digits, p_statement
from prio.analysis.first_treatment_wording import arm_label
from prio.analysis.result import Result
from prio.data.outcome_kinds import kind_of
from prio.data.spelling import CellValue, value_text
from prio.explain.trees import labelled_arm
from prio.moderation.moderators import Candidate, named_candidates
from prio.moderation.subgroups import Effect, Subgroup

PICKED = "Subgroups that the data picked tend to look more different than they are."
ABSOLUTE = "Effects are absolute differences, which can vary even if the relative effect does not."

# The first screen has room for a sentence on this many moderators.
_MOST_TOLD = 3
# The end of a range that is written in so few characters is given exactly. Others are rounded.
_LONGEST_EXACT_END = 7


def moderator_sentences(result: Result) -> list[str]:
    """Say whether any effect is shown to differ, and then how, for the clearest moderators."""
    moderators = result.moderators
    if not moderators._candidates:
        return [
            "Whether effects differ between patients could not be tested, for lack of covariates, "
            "patients or clusters."
        ]
    p = p_statement(moderators.p, moderators._level)
    if not moderators.shown:
        # Each group is tested on its own, so a difference between groups is not looked for.
        has_groups = any(len(stage.choices) > 1 for stage in result.study.stages)
        whom = "the patients of any one group" if has_groups else "patients"
        return [
            f"The trial does not show that effects differ between {whom} ({p}). It may be too "
            "small to."
        ]
    opening = f"Effects are shown to differ between patients ({p})"
    named = named_candidates(moderators)
    if not named:
        return [f"{opening}, but no single covariate is shown to account for that."]

    sentences = [f"{opening}."]
    sentences += [_moderator_sentence(result, candidate) for candidate in named[:_MOST_TOLD]]
    if len(named) > _MOST_TOLD:
        sentences.append(f"In all, {len(named)} moderators were found.")
    return sentences


def moderators_in_brief(result: Result) -> str:
    """The same in one sentence, which names the clearest moderators and gives no effects."""
    overall = moderator_sentences(result)[0]
    phrases = []
    for candidate in named_candidates(result.moderators):
        at_stage = f" at stage {candidate.stage + 1}" if len(result.study.stages) > 1 else ""
        phrases.append(result.labels.name(candidate.column) + at_stage)
    # One column may be a moderator in several of a stage's groups.
    phrases = list(dict.fromkeys(phrases))
    if len(phrases) > _MOST_TOLD:
        phrases = [*phrases[:_MOST_TOLD], f"{len(phrases) - _MOST_TOLD} more"]
    return f"{overall} They depend on {listed(phrases)}." if phrases else overall


def moderator_cautions(result: Result) -> list[str]:
    """What a reader should bear in mind beside those sentences."""
    named = named_candidates(result.moderators)
    cautions = []
    # Even for a listed moderator, the sentence picks the two subgroups that are furthest apart.
    if named:
        cautions.append(PICKED)
    if result.moderators.shown:
        cautions.append(ABSOLUTE)
    if any(stage.moderators for stage in result.study.stages):
        cautions.append("Where moderators were listed in advance, only those were tested.")
    return cautions


def arm_text(result: Result, candidate: Candidate, arm: CellValue) -> str:
    """An arm of the treatment whose effect a candidate may change."""
    return result.labels.level(result.study.stages[candidate.stage].treatment, arm)


def subgroup_text(result: Result, candidate: Candidate, subgroup: Subgroup) -> str:
    """Who is in a subgroup, without the column's name: "Female", "over 40" or "missing"."""
    if candidate.is_treatment:
        stages = {stage.treatment: stage for stage in result.study.stages}
        level = None if subgroup.level is None else str(subgroup.level)
        return labelled_arm(stages[candidate.column], level, result.labels)
    if subgroup.level is not None:
        return result.labels.level(candidate.column, subgroup.level)

    cuts = [other.up_to for other in candidate.subgroups if other.up_to is not None]
    ends = []
    if subgroup.above is not None:
        ends.append(f"over {_end_text(subgroup.above, cuts)}")
    if subgroup.up_to is not None:
        ends.append(f"up to {_end_text(subgroup.up_to, cuts)}")
    return ", ".join(ends) or "missing"


def _end_text(end: float, cuts: Sequence[float]) -> str:
    """One end of a range, with enough digits to tell it from the column's other `cuts`."""
    exact = value_text(end)
    if len(exact) <= _LONGEST_EXACT_END:
        return exact.replace("-", "−")
    scale = max(cuts) - min(cuts) or abs(end)
    return Digits.showing([scale]).number(end)


def _moderator_sentence(result: Result, candidate: Candidate) -> str:
    """Name a moderator, with the effect in two of its subgroups on the highest outcome it moves."""
    index = candidate.named.index(True)
    outcome = result.study.outcomes[index]
    column = result.labels.name(candidate.column)
    opening = _opening(result, candidate)
    outcome_name = result.labels.name(outcome.name)
    details = "; ".join(filter(None, [kind_of(outcome).scale_text, f"{outcome.better} is better"]))
    extremes = _extremes(candidate, index)
    if not extremes:
        return f"{opening} {outcome_name}, the effect differs with {column}."

    effects = [effect for _, effect in extremes]
    arm = arm_label(result, effects[0].arm, candidate.stage)
    reference = arm_label(result, effects[0].reference, candidate.stage)
    first_size, second_size = _effect_sizes(result, effects, index)
    first, second = (subgroup_text(result, candidate, subgroup) for subgroup, _ in extremes)
    return (
        f"{opening} {outcome_name} ({details}), “{arm}” minus “{reference}” is "
        f"{first_size} if {column} is {first}, and {second_size} if that is {second}."
    )


def _opening(result: Result, candidate: Candidate) -> str:
    """The words before an outcome's name, such as "At stage 2, on"."""
    places = []
    if len(result.study.stages) > 1:
        places.append(f"at stage {candidate.stage + 1}")
    groups = result.study.stages[candidate.stage].choices
    if len(groups) > 1:
        places.append(f"where {result.labels.group(groups[candidate.group], ' and ')}")
    words = ", ".join([*places, "on"])
    return words[0].upper() + words[1:]


def _extremes(candidate: Candidate, index: int) -> list[tuple[Subgroup, Effect]]:
    """The two subgroups in which one arm's effects are most clearly apart, in their own order.

    They have the highest lower limit and the lowest upper one, so that a tiny subgroup's wild
    estimate is passed over. The list is empty if no arm has two such subgroups.
    """
    by_arm: dict[CellValue, list[tuple[Subgroup, Effect]]] = {}
    for subgroup in candidate.subgroups:
        for effect in subgroup.effects:
            by_arm.setdefault(effect.arm, []).append((subgroup, effect))

    widest_gap = -np.inf
    extremes = []
    for effects in by_arm.values():
        lower = np.array([effect.difference.lower[index] for _, effect in effects])
        upper = np.array([effect.difference.upper[index] for _, effect in effects])
        gaps = lower[:, None] - upper
        np.fill_diagonal(gaps, -np.inf)
        if gaps.max() > widest_gap:
            widest_gap = gaps.max()
            extremes = [effects[place] for place in sorted(divmod(int(gaps.argmax()), len(gaps)))]
    return extremes


def _effect_sizes(result: Result, effects: Sequence[Effect], index: int) -> list[str]:
    """Some effects on the outcome at `index`, with signs, and with the unit after the first."""
    kind = kind_of(result.study.outcomes[index])
    is_share = kind.is_share(result.own._held_out.observed[:, index])
    factor, unit = (100, "percentage points") if is_share else (1, kind.unit)
    widths = [effect.difference.upper[index] - effect.difference.lower[index] for effect in effects]
    digits = Digits.showing([factor * min(widths)])
    sizes = [digits.signed(factor * effect.difference.value[index]) for effect in effects]
    return [f"{sizes[0]} {unit}".rstrip(), *sizes[1:]]
