"""How the arms differ, as a sum of rules with one threshold or two.

Each term of the sum averages over rules by their posterior probability, so a threshold that the
data leaves in doubt becomes a ramp. Terms are added while some rule is likelier than none.
"""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.learners import Fit, Floats, Ints, Task
from prio_auto.rules import Rules
from prio_linear.additive import Arms

_FOLDS = 5
_MOST_TERMS = 3
_RULES_IN_TERM = 48
# A second condition is sought only under this many of the best single ones.
_FIRST_CONDITIONS = 6
_GUIDING_TARGETS = 4
_MOST_PATIENTS = 8000
_MOST_CUTS, _CUTS_IN_ALL = 32, 640
# The prior variance of a rule's effect, against the noise's.
_EFFECT = 0.3

# Single precision halves the search's time, and only ranks the rules.
_Singles = NDArray[np.float32]


@frozen
class Thresholds:
    """Each arm's mean, plus rules for the differences. It leaves prognosis to other learners."""

    def fit(self, task: Task) -> Fit:
        arms, features = Arms.of(task), task.features
        means, centred, codes = arms.means(task.targets), arms.centred(task.targets), _codes(arms)
        order = np.random.default_rng(task.seed).permutation(len(features))
        columns, cuts = _conditions(features[order[:_MOST_PATIENTS]])

        def fitted(rows: Ints) -> Rules:
            rows = rows[:_MOST_PATIENTS]
            above = features[rows][:, columns] > cuts
            coded = codes[task.arms[rows], :, None] * centred[rows, None]
            met = np.hstack([above, ~above]).astype(np.float32)
            pairs, offsets, effects = _terms(met, coded, task.leading or _GUIDING_TARGETS)
            signs, place = np.where(pairs < len(cuts), 1.0, -1.0), pairs % max(1, len(cuts))
            intercepts = means + codes @ offsets
            return Rules(columns[place], signs, signs * cuts[place], intercepts, codes @ effects)

        held_out, fold = np.empty((len(order), *means.shape)), np.arange(len(order)) % _FOLDS
        for held in (fold == number for number in np.unique(fold)):
            held_out[order[held]] = fitted(order[~held]).predict(features[order[held]])
        others = np.maximum(arms.counts - 1, 1)[task.arms, None]
        held_out[np.arange(len(order)), task.arms] -= centred / others
        return Fit(fitted(order), held_out=held_out)


def _codes(arms: Arms) -> Floats:
    """(arms, arms - 1), orthonormal over the patients."""
    products = arms.contrasts.T * arms.counts / arms.counts.sum() @ arms.contrasts
    return np.asarray(np.linalg.solve(np.linalg.cholesky(products), arms.contrasts.T).T, float)


def _conditions(features: Floats) -> tuple[Ints, Floats]:
    """Columns and cuts, at quantiles. A cut lies between two values, so it is no patient's own."""
    count = int(np.clip(_CUTS_IN_ALL // features.shape[1], 4, _MOST_CUTS))
    cuts = []
    for values in np.sort(features, axis=0).T:
        quantiles = values[np.arange(1, count) * len(values) // count]
        # The step below the top value serves a level that nearly everyone has.
        ends = np.searchsorted(values, quantiles, "right")
        steps = np.unique(np.where(ends < len(values), ends, np.searchsorted(values, values[-1])))
        steps = steps[steps > 0]
        cuts.append((values[steps - 1] + values[steps]) / 2)
    return np.repeat(np.arange(len(cuts)), list(map(len, cuts))), np.concatenate(cuts)


def _terms(met: _Singles, coded: Floats, guides: int) -> tuple[Ints, Floats, Floats]:
    """The rules as pairs of conditions, the offset that centres their sum, and their effects.

    `met` is (patients, conditions), and `coded` is (patients, codes, targets).
    """
    pairs, effects = np.empty((0, 2), dtype=np.intp), np.empty((0, *coded.shape[1:]))
    offsets = np.zeros(coded.shape[1:])
    if not (met.size and coded.size):
        return pairs, offsets, effects
    left = coded - coded.mean(axis=0)
    for _ in range(_MOST_TERMS):
        found, weights = _likely_rules(met, left[:, :, :guides])
        holds = (met[:, found[:, 0]] * met[:, found[:, 1]]).astype(np.float64)
        shares = holds.mean(axis=0)
        shrunk = weights / (len(met) * shares * (1 - shares) + 1 / _EFFECT)
        sizes = np.tensordot(holds.T, left, 1) * shrunk[:, None, None]
        left -= np.tensordot(holds - shares, sizes, 1)
        offsets -= np.tensordot(shares, sizes, 1)
        pairs, effects = np.vstack([pairs, found]), np.concatenate([effects, sizes])
        if weights.sum() < 0.5:
            break
    return pairs, offsets, effects


def _likely_rules(met: _Singles, left: Floats) -> tuple[Ints, Floats]:
    """The likeliest rules, with weights whose sum is the probability that there is any rule.

    The second half of `met` negates the first. No rule has prior odds of 1; so have all those with
    one condition and with two, together.
    """
    scaled = left / (np.sqrt(np.mean(left**2, axis=(0, 1))) + 1e-100)
    columns = np.insert(scaled.reshape(len(met), -1), 0, 1, axis=1).astype(np.float32)
    count = met.shape[1]
    single = _log_evidence(columns.T @ met[:, : count // 2], left.shape)
    best = np.argsort(-single, kind="stable")[:_FIRST_CONDITIONS]
    firsts = np.concatenate([best, best + count // 2])
    inside = (columns[:, :, None] * met[:, None, firsts]).reshape(len(met), -1)
    double = _log_evidence((inside.T @ met).reshape(columns.shape[1], -1), left.shape)
    logs = np.concatenate([single - np.log(count), double - 2 * np.log(count)])

    odds = np.exp(logs - logs.max())
    kept = np.argpartition(-logs, min(_RULES_IN_TERM, len(logs) - 1))[:_RULES_IN_TERM]
    chance = np.exp(-np.logaddexp(0, -logs.max() - np.log(odds.sum())))
    first, second = np.divmod(kept - len(single), count)
    pairs = np.column_stack([firsts[np.maximum(first, 0)], second])
    pairs[first < 0] = kept[first < 0, None]
    return pairs, chance * odds[kept] / odds[kept].sum()


def _log_evidence(totals: _Singles, shape: tuple[int, ...]) -> Floats:
    """Each rule's log Bayes factor, from its patients' count and their sum of each coded target.

    A rule acts on a target or does not, with even odds, unless there is only one target.
    """
    patients, codes, targets = shape
    spread = 1 + _EFFECT * totals[0] * (1 - totals[0] / patients)
    squares = np.square(totals[1:]).reshape(codes, targets, -1).sum(axis=0)
    each = squares * (_EFFECT / 2 / spread) - codes / 2 * np.log(spread)
    if targets == 1:
        return np.asarray(each[0], dtype=np.float64)
    # log(1 + exp(each)), several times as fast as `logaddexp`.
    either = np.maximum(each, 0) + np.log1p(np.exp(-np.minimum(np.abs(each), 30)))
    return np.asarray(either.sum(axis=0) - targets * np.log(2), dtype=np.float64)
