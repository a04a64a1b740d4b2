"""Finding the treatment paths on which a regime's value rests on very few patients.

A regime can have plenty of followers in all, nearly every one a responder. Its few non-responders
then stand for all non-responders, and neither its count of followers nor its interval shows that.
Unequal weights, or outcomes that were mostly imputed, can have the same effect.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.core.arrays import Bools, Floats, Ints
from prio.data.labels import Labels
from prio.data.patients import NO_ARM, NO_CHOICE, Patients, path_codes
from prio.data.probabilities import arm_probabilities
from prio.data.study.design import Study

# A follower who stands for over this share of all patients is heavy: their outcome moves the value.
_HEAVY_SHARE = 0.05
# A path is thin if its heavy followers together stand for this share of all patients,
_LEAST_SHARE = 0.2
# and are fewer than this, which is too few to show their own variance well.
_FEW_FOLLOWERS = 10
_MOST_NAMED = 2

# For each stage, a group and an arm; or NO_CHOICE and NO_ARM.
_Steps = tuple[tuple[int, int], ...]


@frozen
class ThinPath:
    """A path on which a few followers stand for many patients.

    Attributes:
        share: The share of all patients who would take the path under the regime.
        followers: How many of the regime's followers took it, and have the outcome recorded.
        outcome: That outcome's name, if its gaps left out some of the followers.
        heavy: How many of those followers are heavy.
        heavy_share: The share of all patients that they stand for. With no followers, the path's.
    """

    regime: str
    steps: _Steps
    share: float
    followers: int
    outcome: str | None
    heavy: int
    heavy_share: float


def thin_paths(
    advice: Mapping[str, NDArray[np.int8]], patients: Patients, imputed: Mapping[str, Bools]
) -> tuple[ThinPath, ...]:
    """The thin paths of several regimes, the thinnest first.

    Args:
        advice: By each regime's name, (patients, stages) the arms that it gives.
        patients: The evaluation patients, in one imputation.
        imputed: By each outcome's name, who has it imputed.
    """
    chances = arm_probabilities(patients)[0]
    codes = path_codes(patients, len(patients.study.stages))
    paths: list[ThinPath] = []
    for regime, arms in advice.items():
        paths += _thin_paths_of(regime, arms, patients, imputed, chances, codes)
    return tuple(sorted(paths, key=lambda path: path.heavy / path.heavy_share))


def thin_paths_text(
    paths: Sequence[ThinPath], study: Study, labels: Labels, titles: Mapping[str, str]
) -> str:
    """A warning that names the first few paths. `titles` has what to call a regime, by its name."""
    distinct: dict[_Steps, ThinPath] = {}
    for path in paths:
        distinct.setdefault(path.steps, path)
    named = list(distinct.values())[:_MOST_NAMED]
    sentences = [
        f"Under {titles.get(path.regime, path.regime)!r}, about {path.share:.0%} of patients would "
        f"take the path “{_steps_text(path.steps, study, labels)}”, "
        f"but {_followers_text(path, labels)}."
        for path in named
    ]
    if others := {path.regime for path in paths} - {path.regime for path in named}:
        sentences.append(f"Other regimes with such a path: {len(others):,}.")
    return (
        "Some values rest on very few evaluation patients, and may be further off than their "
        f"intervals say. {' '.join(sentences)}"
    )


def _thin_paths_of(
    regime: str,
    advice: NDArray[np.int8],
    patients: Patients,
    imputed: Mapping[str, Bools],
    chances: Floats,
    codes: Ints,
) -> list[ThinPath]:
    """A regime's thin paths, at the first stage that has any. Later ones would repeat them."""
    weights_after, thin = np.ones(len(patients)), list[ThinPath]()
    for stage in range(advice.shape[1]):
        weights_before = weights_after
        on_advice = patients.arms[:, stage] == advice[:, stage]
        weights_after = weights_before * on_advice / chances[:, stage]
        reached = np.flatnonzero((weights_before > 0) & (advice[:, stage] != NO_ARM))
        for rows in _branches(
            reached, codes[:, stage], patients.groups[:, stage], advice[:, stage]
        ):
            share = float(weights_before[rows].sum() / weights_before.sum())
            if share < _LEAST_SHARE:
                continue
            groups, arms = patients.groups[rows[0], : stage + 1], advice[rows[0], : stage + 1]
            steps = tuple(zip(groups.tolist(), arms.tolist(), strict=True))
            followers = rows[weights_after[rows] > 0]
            path = _measured(regime, steps, share, followers, weights_after, imputed)
            if path.heavy < _FEW_FOLLOWERS and path.heavy_share >= _LEAST_SHARE:
                thin.append(path)
        if thin:
            break
    return thin


def _branches(rows: Ints, paths: Ints, groups: Ints, advised: NDArray[np.int8]) -> Iterator[Ints]:
    """These patients, sorted into those with the same path so far, group and advised arm."""
    if not len(rows):
        return
    parts = paths[rows], groups[rows], advised[rows]
    keys = np.ravel_multi_index(parts, [int(part.max()) + 1 for part in parts])
    for key in np.unique(keys):
        yield rows[keys == key]


def _measured(
    regime: str,
    steps: _Steps,
    share: float,
    followers: Ints,
    weights: Floats,
    imputed: Mapping[str, Bools],
) -> ThinPath:
    """How thin a path is, on the outcome that the fewest of its followers have recorded."""
    outcome = max(imputed, key=lambda name: int(imputed[name][followers].sum()))
    recorded = followers[~imputed[outcome][followers]]
    stands_for = share * weights[recorded] / weights[recorded].sum()
    heavy = stands_for > _HEAVY_SHARE
    return ThinPath(
        regime,
        steps,
        share,
        followers=len(recorded),
        outcome=outcome if len(recorded) < len(followers) else None,
        heavy=int(heavy.sum()),
        heavy_share=share - float(stands_for[~heavy].sum()),
    )


def _followers_text(path: ThinPath, labels: Labels) -> str:
    took = "took it"
    if path.outcome is not None:
        took += f" with {labels.name(path.outcome)!r} recorded"
    if not path.followers:
        return f"none of its followers {took}"
    if path.heavy == path.followers:
        return f"only {path.followers} of its followers {took}"
    return (
        f"of its {path.followers:,} followers who {took}, the weight of "
        f"{path.heavy_share:.0%} of all patients falls on {path.heavy}"
    )


def _steps_text(steps: _Steps, study: Study, labels: Labels) -> str:
    """As in `a1 = drug, then a2 = switch for responded = no`."""
    texts = []
    for stage, (index, arm) in zip(study.stages, steps, strict=False):
        treatment = labels.name(stage.treatment)
        if index == NO_CHOICE:
            texts.append(f"no choice of {treatment}")
            continue
        group = stage.choices[index]
        given = f"{treatment} = {labels.level(stage.treatment, list(group.arms)[arm])}"
        texts.append(f"{given} for {labels.group(group)}" if group.when else given)
    return ", then ".join(texts)
