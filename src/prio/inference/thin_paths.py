"""Finding the treatment paths on which a regime's value rests on very few patients.

A regime can have plenty of followers in all, nearly every one a responder. Its few non-responders
then stand for all non-responders, and neither its count of followers nor its interval shows that.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.core.arrays import Floats, Ints
from prio.data.labels import Labels
from prio.data.patients import NO_ARM, NO_CHOICE, Patients, path_codes
from prio.data.probabilities import arm_probabilities
from prio.data.study.design import Study

# A path is thin if three things hold. This share of all patients would take it, so it matters.
_LEAST_SHARE = 0.2
# It has fewer followers than this, which is too few to show their own variance well.
_FEW_FOLLOWERS = 10
# Each of them stands for more than this share of all patients, so one odd outcome moves the value.
_MOST_SHARE_EACH = 0.05
_MOST_NAMED = 2


# For each stage, a group and an arm; or NO_CHOICE and NO_ARM.
_Steps = tuple[tuple[int, int], ...]


@frozen
class ThinPath:
    """A path that `share` of all patients would take under a regime, and that `followers` took.

    `effective` is Kish's effective number of those followers, which unequal weights make smaller.
    """

    regime: str
    steps: _Steps
    share: float
    followers: int
    effective: float


def thin_paths(
    advice: Mapping[str, NDArray[np.int8]], completed: Patients, recorded_arms: Ints
) -> tuple[ThinPath, ...]:
    """The thin paths of several regimes, the thinnest first.

    Args:
        advice: By each regime's name, (patients, stages) the arms that it gives.
        completed: The evaluation patients, in one imputation.
        recorded_arms: Their arms before imputation. A drawn treatment makes nobody a follower.
    """
    chances = arm_probabilities(completed)[0]
    codes = path_codes(completed, len(completed.study.stages))
    paths: list[ThinPath] = []
    for regime, arms in advice.items():
        paths += _thin_paths_of(regime, arms, completed, recorded_arms, chances, codes)
    return tuple(sorted(paths, key=lambda path: path.effective / path.share))


def thin_paths_text(
    paths: Sequence[ThinPath], study: Study, labels: Labels, titles: Mapping[str, str]
) -> str:
    """A warning that names the first few paths. `titles` has what to call a regime, by its name."""
    distinct: dict[_Steps, ThinPath] = {}
    for path in paths:
        distinct.setdefault(path.steps, path)
    named, clauses = list(distinct.values())[:_MOST_NAMED], []
    for path in named:
        took = f"only {path.followers:,} took it" if path.followers else "none took it"
        if round(path.effective) < path.followers:
            took += f", with weights so unequal that they count as {path.effective:.0f}"
        clauses.append(
            f"Under {titles.get(path.regime, path.regime)!r}, about {path.share:.0%} of patients "
            f"would take the path “{_steps_text(path.steps, study, labels)}”, but {took}."
        )
    if others := {path.regime for path in paths} - {path.regime for path in named}:
        clauses.append(f"Other regimes with such a path: {len(others):,}.")
    return (
        "Some values rest on very few evaluation patients, and may be further off than their "
        f"intervals say. {' '.join(clauses)}"
    )


def _thin_paths_of(
    regime: str,
    advice: NDArray[np.int8],
    patients: Patients,
    recorded_arms: Ints,
    chances: Floats,
    codes: Ints,
) -> Iterator[ThinPath]:
    """A regime's thin paths, up to the first stage that has any. Later ones would repeat them."""
    weights_after = np.ones(len(patients))
    for stage in range(advice.shape[1]):
        weights_before = weights_after
        on_advice = patients.arms[:, stage] == advice[:, stage]
        weights_after = weights_before * on_advice / chances[:, stage]
        reached = np.flatnonzero((weights_before > 0) & (advice[:, stage] != NO_ARM))
        if not len(reached):
            continue

        firsts, branches = _branches(
            codes[reached, stage], patients.groups[reached, stage], advice[reached, stage]
        )
        shares = np.bincount(branches, weights_before[reached]) / weights_before.sum()
        followers_weights = weights_after[reached] * (recorded_arms[reached, stage] != NO_ARM)
        followers = np.bincount(branches, followers_weights > 0)
        effective = _effective_numbers(branches, followers_weights)

        thin = (shares >= _LEAST_SHARE) & (effective.round() < _FEW_FOLLOWERS)
        thin &= shares > _MOST_SHARE_EACH * effective
        for branch in np.flatnonzero(thin):
            row = reached[firsts[branch]]
            steps = tuple(zip(patients.groups[row].tolist(), advice[row].tolist(), strict=True))
            yield ThinPath(
                regime,
                steps[: stage + 1],
                shares[branch],
                int(followers[branch]),
                effective[branch],
            )
        if thin.any():
            return


def _branches(paths: Ints, groups: Ints, advised: NDArray[np.int8]) -> tuple[Ints, Ints]:
    """Sorts patients by their path so far, their group and their advised arm.

    Returns:
        One patient of each such branch, and each patient's branch.
    """
    parts = paths, groups, advised
    keys = np.ravel_multi_index(parts, [int(part.max()) + 1 for part in parts])
    _, firsts, branches = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, branches


def _effective_numbers(branches: Ints, weights: Floats) -> Floats:
    """Kish's (Σw)² / Σw² in each branch, and 0 where it has no weight."""
    totals, squares = np.bincount(branches, weights), np.bincount(branches, weights**2)
    effective: Floats = totals**2 / np.where(squares > 0, squares, 1)
    return effective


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
