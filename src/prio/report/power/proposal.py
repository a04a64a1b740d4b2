"""A power study as a paragraph for a grant proposal."""

from prio.analysis.advice_wording import listed
from prio.analysis.results_json import versions
from prio.data.study.design import plan_for
from prio.report.power.view import PowerView, chance_text
from prio.report.text import NOT_AVAILABLE, Digits, counted, level_text, percent
from prio.simulation.chances import TARGET, Chance, is_size_in_doubt, smallest_size
from prio.simulation.planning.questions import Pair

# The paragraph's main question is followed by at most this many other comparisons.
_MOST_OTHERS = 3
# A difference under this round share of an outcome's largest is taken for a by-product.
_INCIDENTAL = 0.25


def proposal(view: PowerView) -> str:
    """The method, the size for the main question, and what else a trial of that size would show.

    The size is the smallest that is enough for the main question, or else the largest.
    """
    results = view.results
    real = [
        (pair, outcome)
        for outcome in range(len(view.study.outcomes))
        for pair in view.pairs
        if view.differs(pair, outcome)
    ]
    sentences = [_method(view), _losses(view)]
    size = max(results.sizes)
    if real:
        main_pair, main_outcome = main = _pick_main_question(view, real)
        size = smallest_size(results.power_of_pair(main_pair, main_outcome)) or size
        sentences += _main_question(view, main_pair, main_outcome, size)
        # The questions about arms, on every outcome, say more than further pairs of regimes do.
        others = [question for question in real if question != main]
        others.sort(key=lambda question: question[0].stage is None)
        sentences.append(_other_questions(view, others[:_MOST_OTHERS], size))
    elif view.pairs:
        sentences.append("In this scenario, none of the comparisons listed has a true difference.")
    sentences += [_aims(view, size), _advice(view, size)]
    return " ".join(filter(None, sentences))


def _pick_main_question(view: PowerView, real: list[tuple[Pair, int]]) -> tuple[Pair, int]:
    """The first comparison that is no by-product, on the first outcome that has a difference."""
    _, outcome = real[0]
    effects = view.results.truth.effects
    sizes = {pair: abs(effects[pair].value[outcome]) for pair, index in real if index == outcome}
    least = _INCIDENTAL * max(sizes.values())
    return next(pair for pair, size in sizes.items() if size >= least), outcome


def _method(view: PowerView) -> str:
    """How the power was found."""
    results = view.results
    plan = plan_for(results.setup.simulator.scenario.study)
    sizes = listed([f"{size:,}" for size in results.sizes])
    each = " each" if len(results.sizes) > 1 else ""
    return (
        f"We estimated power by simulating {counted(results.trial_count, 'trial')}{each} of "
        f"{sizes} patients, and analyzing them with prio {versions()['prio-dtr']} "
        f"({counted(plan.resampling.repeats, 'repeat')} of cross-fitting). Each comparison is a "
        f"two-sided test at the {level_text(1 - plan.level)} level, with no allowance for the "
        "others."
    )


def _losses(view: PowerView) -> str:
    """What the losses hide. With events, that is often less than the share who would drop out."""
    unknown = [
        f"{percent(shares.unknown)} of patients for {view.labels.name(outcome.name)}"
        for outcome, shares in zip(view.study.outcomes, view.results.truth.recorded, strict=True)
        if shares.unknown
    ]
    if not unknown:
        return "We assumed that every patient’s outcomes are recorded."
    return f"We allowed for values that are missing or censored, in {listed(unknown)}."


def _main_question(view: PowerView, pair: Pair, outcome: int, size: int) -> list[str]:
    """The assumed effect for one comparison, and the size that it needs."""
    effect = view.results.truth.effects[pair]
    difference = view.digits(outcome).signed(effect.value[outcome])
    standardized = Digits(2).number(abs(effect.standardized[outcome]))
    also = "" if standardized == NOT_AVAILABLE else f", a standardized effect of {standardized}"
    comparison = _comparison(view, pair, outcome)
    assumption = f"Our assumptions imply a true difference of {difference} in {comparison}{also}."
    chances = view.results.power_of_pair(pair, outcome)
    power = _with_interval(chances[size])
    if smallest_size(chances) is None:
        finding = (
            f"With {size:,} patients, the largest size tried, the power to show it is {power}, "
            f"which does not reach {TARGET:.0%}."
        )
    else:
        finding = (
            f"The smallest size tried that reaches {TARGET:.0%} power to show it is {size:,} "
            f"patients, with {power}."
        )
    doubt = "More simulated trials could change that." if is_size_in_doubt(chances) else ""
    return [assumption, finding, doubt]


def _other_questions(view: PowerView, questions: list[tuple[Pair, int]], size: int) -> str:
    """The power of some more comparisons at one size. It is empty if there are none."""
    clauses = []
    for pair, outcome in questions:
        power = chance_text(view.results.power_of_pair(pair, outcome)[size])
        value = view.results.truth.effects[pair].value[outcome]
        difference = view.digits(outcome).signed(value)
        clauses.append(f"{power} for {difference} in {_comparison(view, pair, outcome)}")
    return f"At that size, the power is {'; '.join(clauses)}." if clauses else ""


def _aims(view: PowerView, size: int) -> str:
    """The chances of naming the best fixed regime, and of showing moderators and tailoring."""
    results = view.results
    tied, total = len(results.truth.best.as_good), len(results.truth.fixed)
    moderators = chance_text(results.power_of_aim("moderators")[size])
    tailoring = chance_text(results.power_of_aim("tailoring")[size])
    clauses = [
        f"that effects differ between patients in {moderators} of trials",
        f"that tailoring beats every fixed regime in {tailoring}",
    ]
    sentence = f"With {size:,} patients, the analysis showed {listed(clauses)}."
    if tied == total:
        return sentence
    which = "the truly best" if tied == 1 else f"one of the {tied:,} equally best"
    named = chance_text(results.power_of_aim("best_fixed")[size])
    return f"{sentence} It named {which} of the {total:,} fixed regimes in {named}."


def _advice(view: PowerView, size: int) -> str:
    """What following the advice would achieve. It is empty if no trial of the size gave any."""
    results = view.results
    advice = results.advice(size)
    if advice is None:
        return ""
    best = results.truth.best_means.value
    clauses = [
        f"{view.digits(index).number(value)} against {view.digits(index).number(best[index])} "
        f"for {view.outcome_title(index)}"
        for index, value in enumerate(advice.value)
    ]
    return (
        "On average over trials, the true mean under the advised regime, against that under the "
        f"best fixed one, was {listed(clauses)}."
    )


def _comparison(view: PowerView, pair: Pair, outcome: int) -> str:
    """An outcome and a pair in words, as in `pain for “a” minus “b” (stage 1)`."""
    where = f" ({view.among(pair, 'stage')})" if pair.stage else ""
    return f"{view.outcome_title(outcome)} for {view.sides(pair)}{where}"


def _with_interval(chance: Chance) -> str:
    """A chance with the 95% interval of its Monte Carlo error."""
    lower, upper = chance.interval
    return f"{chance_text(chance)} (95% Monte Carlo interval {lower:.0%} to {upper:.0%})"
