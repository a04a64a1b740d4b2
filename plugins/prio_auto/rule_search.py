"""Finding rules of one condition or two that predict some targets. The method is prio's own.

A rule shifts the targets of the patients for whom it holds, by an effect with a normal prior. That
gives it a Bayes factor against no rule. A term is the average of the likeliest rules by their
posterior probability, so a threshold that the data leaves in doubt becomes a ramp. Terms are fitted
one after another, each to the last one's residuals. There are at most three, and they end with the
first in which having no rule is likelier than having any.

Throughout, `met` is (patients, conditions), with 1 where a patient meets a condition. Its second
half negates its first.
"""

import numpy as np
from attrs import frozen
from numpy.typing import NDArray

from prio.learners import Floats, Ints

# These three bound the search's time and the model's size. They are round conventions.
_MOST_TERMS = 3
_RULES_IN_TERM = 48
# A second condition is sought only under this many of the best single ones, and their negations.
_FIRST_CONDITIONS = 6
# The prior variance of a rule's effect, against the noise's. By this convention, a typical effect
# is about half a standard deviation.
_EFFECT_VARIANCE = 0.3

# Single precision halves the search's time, and only ranks the rules.
Singles = NDArray[np.float32]


@frozen(eq=False)
class RuleSum:
    """The rules of all the terms, with what each adds to the coded targets.

    Attributes:
        conditions: (rules, 2) each rule's columns of `met`.
        effects: (rules, codes, targets).
        offsets: (codes, targets) the constant that gives the sum a mean of zero.
    """

    conditions: Ints
    effects: Floats
    offsets: Floats


def fit_rule_sum(met: Singles, coded: Floats, search_targets: int) -> RuleSum:
    """Fit a sum of rules to the coded targets, one term at a time.

    Args:
        met: (patients, conditions).
        coded: (patients, codes, targets) the targets, times each contrast code of the own arm.
        search_targets: How many of the first targets choose the rules. All get effects.
    """
    conditions = np.empty((0, 2), dtype=np.intp)
    effects = np.empty((0, *coded.shape[1:]))
    offsets = np.zeros(coded.shape[1:])
    if met.size == 0 or coded.size == 0:
        return RuleSum(conditions, effects, offsets)

    residuals = coded - coded.mean(axis=0)
    for _ in range(_MOST_TERMS):
        rules, probabilities = _likely_rules(met, residuals[:, :, :search_targets])
        holds = (met[:, rules[:, 0]] * met[:, rules[:, 1]]).astype(np.float64)
        prevalence = holds.mean(axis=0)

        # A rule's effect is its posterior mean if it is the true rule, times the chance of that.
        precisions = len(met) * prevalence * (1 - prevalence) + 1 / _EFFECT_VARIANCE
        sums = holds.T @ residuals.reshape(len(met), -1)
        term_effects = sums * (probabilities / precisions)[:, None]

        residuals -= ((holds - prevalence) @ term_effects).reshape(coded.shape)
        offsets -= (prevalence @ term_effects).reshape(offsets.shape)
        conditions = np.vstack([conditions, rules])
        effects = np.concatenate([effects, term_effects.reshape(-1, *offsets.shape)])
        if probabilities.sum() < 0.5:
            break
    return RuleSum(conditions, effects, offsets)


def _likely_rules(met: Singles, residuals: Floats) -> tuple[Ints, Floats]:
    """The rules that best explain (patients, codes, targets) residuals, and how likely each is.

    Returns:
        (rules, 2) each rule's conditions, and (rules,) weights whose sum is the posterior
        probability that there is any rule.
    """
    condition_count = met.shape[1]
    single_count = condition_count // 2
    single, double, first_conditions = _score_rules(met, residuals)

    # The prior odds against no rule are 1 / conditions for a single condition, and its square for
    # two.
    log_odds = np.concatenate(
        [single - np.log(condition_count), double - 2 * np.log(condition_count)]
    )
    relative_odds = np.exp(log_odds - log_odds.max())
    log_odds_of_any = log_odds.max() + np.log(relative_odds.sum())
    chance_of_any = np.exp(-np.logaddexp(0, -log_odds_of_any))
    kept = np.argpartition(-log_odds, min(_RULES_IN_TERM, len(log_odds) - 1))[:_RULES_IN_TERM]

    # Go back from places in `log_odds` to conditions. A single condition is listed twice.
    is_double = kept >= single_count
    rules = np.column_stack([kept, kept])
    first, second = np.divmod(kept[is_double] - single_count, condition_count)
    rules[is_double] = np.column_stack([first_conditions[first], second])
    return rules, chance_of_any * relative_odds[kept] / relative_odds[kept].sum()


def _score_rules(met: Singles, residuals: Floats) -> tuple[Floats, Floats, Ints]:
    """The log Bayes factors of all rules with one condition, and of the promising ones with two.

    Returns:
        Those of the first half of the conditions, since a negation is the same rule; those of each
        promising first condition with every second one, flattened; and the first conditions.
    """
    patient_count, condition_count = met.shape
    single_count = condition_count // 2
    standardized = residuals / (np.sqrt(np.mean(residuals**2, axis=(0, 1))) + 1e-100)
    # With a column of ones in front, one product gives each rule's count and its sums.
    summands = np.ones((patient_count, 1 + standardized[0].size), dtype=np.float32)
    summands[:, 1:] = standardized.reshape(patient_count, -1)
    single = log_bayes_factors(summands.T @ met[:, :single_count], residuals.shape)

    best = np.argsort(-single, kind="stable")[:_FIRST_CONDITIONS]
    first_conditions = np.concatenate([best, best + single_count])
    within_first = summands[:, :, None] * met[:, None, first_conditions]
    totals = within_first.reshape(patient_count, -1).T @ met
    double = log_bayes_factors(totals.reshape(summands.shape[1], -1), residuals.shape)
    return single, double, first_conditions


def log_bayes_factors(totals: Singles, shape: tuple[int, ...]) -> Floats:
    """The evidence for each rule against no rule, as a log Bayes factor.

    Suppose that a rule holds for m of n patients, whose standardized residuals sum to s. With v
    the effect's prior variance, the rule inflates the variance of s by k = 1 + v m (1 − m / n), and
    the log Bayes factor is v s² / 2k − ½ log k. The codes' factors multiply. Of several targets, a
    rule acts on each or does not, with even odds.

    Args:
        totals: (1 + codes × targets, rules) m, and then s for each code and target.
        shape: The numbers of patients, codes and targets.
    """
    patient_count, code_count, target_count = shape
    counts = totals[0]
    inflation = 1 + _EFFECT_VARIANCE * counts * (1 - counts / patient_count)
    squared_sums = np.square(totals[1:]).reshape(code_count, target_count, -1).sum(axis=0)
    gain = squared_sums * (_EFFECT_VARIANCE / 2 / inflation)
    by_target = gain - code_count / 2 * np.log(inflation)
    if target_count == 1:
        return np.asarray(by_target[0], dtype=np.float64)
    # With even odds, a target's factor B becomes (1 + B) / 2.
    log_factors = _log_one_plus_exp(by_target).sum(axis=0) - target_count * np.log(2)
    return np.asarray(log_factors, dtype=np.float64)


def _log_one_plus_exp(x: Singles) -> Singles:
    """log(1 + exp(x)) without overflow or underflow, several times as fast as `np.logaddexp`."""
    result: Singles = np.maximum(x, 0) + np.log1p(np.exp(-np.minimum(np.abs(x), 30)))
    return result
