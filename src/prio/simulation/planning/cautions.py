"""What the reader of a power study must be told, beside its numbers."""

from collections import Counter
from collections.abc import Iterator

from prio.data.labels import Labels
from prio.data.study.design import outcome_names, plan_for
from prio.data.study.plan import REPEATS
from prio.inference.fixed_contrasts import MOST_PAIRED
from prio.simulation.planning.results import PowerResults, PowerSetup

# If every test keeps to α, a power study has at most about this chance of the warning that
# one does not.
_CHANCE_OF_FALSE_WARNING = 0.01
# The warning also needs this many times α, since a slight excess is usual in small trials.
_TOLERATED_EXCESS = 1.3


def repeats_note(setup: PowerSetup) -> str:
    """Say how many repeats the simulated analyses have, and how the study's own plan differs."""
    used = plan_for(setup.simulator.scenario.study).resampling.repeats
    own = plan_for(setup.study).repeats
    note = f"Each trial is analyzed with {used} {'repeat' if used == 1 else 'repeats'}"
    if own is not None and own > used:
        return f"{note} of cross-fitting, to save time. The study's plan has {own}."
    return f"{note} of cross-fitting."


def cautions(results: PowerResults) -> Iterator[str]:
    """Every warning about a power study."""
    yield from _plan_falls_short(results.setup)
    if results.truth.best.if_beyond_margin:
        yield (
            "A true difference between fixed regimes is right at its margin. That counts as within "
            f"it, so the best is “{results.truth.best.name}”; with any larger difference it would "
            f"be “{results.truth.best.if_beyond_margin}”. No trial can reliably tell which, so the "
            "chance of naming the best says little. The other powers are not affected."
        )
    yield from _refused_trials(results)
    yield from _too_many_false_findings(results)
    if len(results.truth.fixed) > MOST_PAIRED:
        yield (
            f"The design has {len(results.truth.fixed):,} fixed regimes. With over {MOST_PAIRED}, "
            "the data pick which of them are compared, so no pair of regimes has a power."
        )


def _plan_falls_short(setup: PowerSetup) -> Iterator[str]:
    """Warn if the study's own plan would analyze the real trial with less power."""
    own = plan_for(setup.study).resampling
    used = plan_for(setup.simulator.scenario.study).resampling
    remedy = f"Put repeats = {max(REPEATS, used.repeats)} under [analysis]."
    if not own.cross_fitted:
        yield (
            "The study's plan has no `repeats`, so its real analysis would evaluate on half of the "
            f"patients, with much less power than is found here. {remedy}"
        )
    elif own.repeats < used.repeats:
        yield (
            "The study's plan has fewer repeats than these trials had, so its real analysis may "
            f"have less power than is found here. {remedy}"
        )


def _refused_trials(results: PowerResults) -> Iterator[str]:
    """Warn of each size at which the analysis refused some trials."""
    for size in results.sizes:
        causes = results.refused(size)
        if causes:
            commonest, _ = Counter(causes).most_common(1)[0]
            yield (
                f"The analysis refused {len(causes):,} of the {results.trial_count:,} trials of "
                f"{size:,} patients. They count as showing nothing, and are left out of the means "
                f"under the advice. One cause was: {commonest}"
            )


def _too_many_false_findings(results: PowerResults) -> Iterator[str]:
    """Warn if some comparison is significant in a false direction clearly too often."""
    from scipy.special import bdtrc

    alpha = 1 - plan_for(results.study).level
    rates = [
        (chance, size, outcome)
        for pair in results.truth.effects
        for index, outcome in enumerate(outcome_names(results.study))
        for size, chance in results.false_findings(pair, index).items()
    ]
    if not rates:
        return
    worst, size, outcome = max(rates, key=lambda rate: rate[0].share)
    # An exact binomial test, with Bonferroni's allowance for having picked the worst.
    p = bdtrc(worst.count - 1, worst.trials, min(1.0, _TOLERATED_EXCESS * alpha))
    if p * len(rates) < _CHANCE_OF_FALSE_WARNING:
        name = Labels.of(results.study, {}, {}).name(outcome)
        yield (
            f"With {size:,} patients, a comparison on {name} showed a difference that is not there "
            f"in {worst.share:.0%} of trials, where {100 * alpha:g}% is allowed. So its power is "
            "not to be trusted either. Losses that depend on what is not recorded can cause this."
        )
