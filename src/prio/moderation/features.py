"""The features f of the candidate moderators: the shapes in which an effect's change is sought.

They depend on a number only through its rank, so neither a skewed scale nor a wild value matters.
Their choice and their weights are prio's own.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from attrs import frozen

from prio.core.arrays import Bools, Floats, Ints, blocks
from prio.data.columns import Column

# A steady trend is the likeliest change, and has the weight 1. Each other shape has this much, so
# that looking for steps and curves costs a trend little power.
_OTHER_SHAPE_WEIGHT = 0.1
# A column with no more values than this is too coarse to be cut at quantiles.
MOST_COARSE_VALUES = 4
_QUARTILES = (0.25, 0.5, 0.75)
# Fewer patients than this cannot show an effect of their own. It is a round convention.
_FEWEST_SET_APART = 5
# A direction of the features with less than this share of the largest one's length is redundant.
_REDUNDANT = 1e-8
# Features are centred this many at a time, which takes no copy of them all. It affects only speed
# and memory.
_FEATURES_AT_ONCE = 8


@frozen(eq=False, kw_only=True)
class ModeratorFeatures:
    """The centred features of one group's candidates.

    Attributes:
        columns: The candidates that have any feature.
        values: (patients, features) first those that are tested singly, then those of the joint
            test, which are orthonormal.
        column_of: (single features,) the candidate that each is made of.
        weights: (single features,) each one's share of the single tests. They sum to 1.
    """

    columns: tuple[str, ...]
    values: Floats
    column_of: Ints
    weights: Floats


@frozen(eq=False)
class _Feature:
    """One shape of one candidate. The leading ones, trends and levels, also join the joint test."""

    values: Floats | Bools
    weight: float
    leading: bool


def features_of(candidates: Mapping[str, Column], paths: Ints) -> ModeratorFeatures | None:
    """The features of some candidates, or None if none of them varies enough.

    `paths` numbers each patient's earlier treatments.
    """
    by_column = {name: list(_features(column)) for name, column in candidates.items()}
    by_column = {name: features for name, features in by_column.items() if features}
    if not by_column:
        return None

    singles = [feature for features in by_column.values() for feature in features]
    joint = _orthonormal(_centred([feature for feature in singles if feature.leading], paths))
    values = np.empty((len(paths), len(singles) + joint.shape[1]))
    values[:, len(singles) :] = joint
    for block in blocks(len(singles), 1, _FEATURES_AT_ONCE):
        values[:, block] = _centred(singles[block], paths)

    weights = np.array([feature.weight for feature in singles])
    counts = [len(features) for features in by_column.values()]
    return ModeratorFeatures(
        columns=tuple(by_column),
        values=values,
        column_of=np.repeat(np.arange(len(counts)), counts),
        weights=weights / weights.sum(),
    )


def _centred(features: Sequence[_Feature], paths: Ints) -> Floats:
    """Centre features among the patients who had the same earlier treatments.

    Otherwise a covariate that an earlier treatment moves would stand in for that treatment. A
    feature that the earlier treatments settle, such as their own indicator, is centred overall.
    The result is (patients, features).
    """
    rows = np.array([feature.values for feature in features], dtype=np.float64)
    overall = rows.reshape(len(features), len(paths)).T
    overall -= overall.mean(axis=0)
    if not paths.any():
        return overall
    within_paths = overall.copy()
    for path in np.unique(paths):
        within_paths[paths == path] -= overall[paths == path].mean(axis=0)
    is_settled = within_paths.std(axis=0) <= _REDUNDANT * overall.std(axis=0)
    return np.where(is_settled, overall, within_paths)


def _features(column: Column) -> Iterator[_Feature]:
    """The features of one candidate, be it a category or a number."""
    if column.levels is not None:
        yield from _level_features(column)
        return
    yield from _number_features(column)
    if _sets_enough_apart(column.missing):
        yield _Feature(column.missing, _OTHER_SHAPE_WEIGHT, leading=False)


def _level_features(column: Column) -> Iterator[_Feature]:
    """An indicator for each level, and for a gap. They share the weight that a trend has."""
    codes = column.positions(list(column.present()))
    levels = np.unique(codes)
    # Of two levels, one's indicator says all.
    indicated = levels[1:] if len(levels) == 2 else levels
    indicators = [codes == level for level in indicated if _sets_enough_apart(codes == level)]
    for indicator in indicators:
        yield _Feature(indicator, 1 / len(indicators), leading=True)


def _number_features(column: Column) -> Iterator[_Feature]:
    """A trend, a curve, and a step at each quartile. A patient with a gap gets each one's mean."""
    is_known = ~column.missing
    known = column.values[is_known]
    distinct, places, counts = np.unique(known, return_inverse=True, return_counts=True)
    if len(known) - counts.max(initial=0) < _FEWEST_SET_APART:
        return

    def for_everyone(of_known: Floats | Bools) -> Floats:
        values = np.full(len(is_known), of_known.mean())
        values[is_known] = of_known
        return values

    trend = _normal_scores(counts)[places]
    yield _Feature(for_everyone(trend), 1.0, leading=True)
    if len(distinct) > 2:
        yield _Feature(for_everyone(trend**2), _OTHER_SHAPE_WEIGHT, leading=False)
    if len(distinct) <= MOST_COARSE_VALUES:
        return
    for cut in np.unique(np.quantile(known, _QUARTILES, method="lower")):
        if _sets_enough_apart(known > cut):
            yield _Feature(for_everyone(known > cut), _OTHER_SHAPE_WEIGHT, leading=False)


def _normal_scores(counts: Ints) -> Floats:
    """Φ⁻¹(rank / (n + 1)) for each distinct value, given how many have it. Ties share a rank."""
    from scipy.special import ndtri

    mid_ranks = np.cumsum(counts) - (counts - 1) / 2
    scores: Floats = ndtri(mid_ranks / (counts.sum() + 1))
    return scores


def _sets_enough_apart(indicator: Bools) -> bool:
    """Whether an indicator has enough patients on both of its sides."""
    count = int(indicator.sum())
    return min(count, len(indicator) - count) >= _FEWEST_SET_APART


def _orthonormal(features: Floats) -> Floats:
    """The principal components of standardized features, each of length 1."""
    standardized = features / features.std(axis=0)
    components, lengths, _ = np.linalg.svd(standardized, full_matrices=False)
    return components[:, lengths > _REDUNDANT * lengths.max(initial=0)]
