"""The methods, in words that are true of one analysis."""

from collections.abc import Iterator

from prio.analysis.result import Result
from prio.analysis.results_json import learners_used, versions
from prio.analysis.wording import plan_text
from prio.data.study.design import timed_outcomes
from prio.data.study.outcome import scale_text, time_text
from prio.data.trial import patients_of
from prio.inference.variance import FEWEST_FOLLOWERS
from prio.report.follow_up import EmptyCells
from prio.report.tables import Table
from prio.report.text import counted, level_text


def methods(result: Result) -> list[str]:
    """Paragraphs."""
    parts = (_learning, _guard, _censoring, _evaluation, _comparisons)
    return [text for part in parts if (text := " ".join(part(result)))]


def missing_data_text(result: Result) -> str:
    missing = result.missing
    lacking = f"{counted(missing.patients, 'patient')} lacked an outcome, a group or a treatment"
    apart = ", other than through an event or censoring" * bool(timed_outcomes(result.study))
    lacking += apart
    if missing.method == "complete_cases":
        lacking += "," * bool(apart)
        return (
            f"{lacking} and had to be left out. The results assume that their data is missing "
            "completely at random."
        )
    if missing.method == "supplied":
        return (
            f"The data came as {missing.imputations} completed data sets. Regimes were learned "
            "from them all, evaluated on each, and the results pooled by Rubin’s rules. They are "
            "only as sound as those imputations."
        )
    if missing.method == "imputed":
        return (
            f"{lacking}. Their values were imputed in time order, separately for learning "
            f"({result.plan.imputations} times, with the targets averaged) and for evaluation "
            f"({missing.imputations} times, pooled by Rubin’s rules). This assumes that they are "
            "missing at random, given what was recorded."
        )
    return f"No patient lacked an outcome, a group or a treatment{apart}, so none was imputed."


def empty_cells_text(result: Result) -> str:
    """What events and censoring left empty, which is not missing data. Empty if none is timed."""
    if not timed_outcomes(result.study):
        return ""
    sentences = ["Censored times are not imputed: patients who were followed longer stand in."]
    for outcome in (each for each in result.study.outcomes if not each.event):
        empty = EmptyCells.of(patients_of(result.trial), outcome)
        if empty.filled:
            sentences.append(
                f"An event left {outcome.name} empty for {counted(empty.filled, 'patient')}, who "
                "got the value that the study gives for that."
            )
        if empty.censored:
            sentences.append(
                f"Censoring left {outcome.name} empty for {counted(empty.censored, 'patient')}, "
                "which is allowed for in the same way as a censored time."
            )
    return " ".join(sentences)


def timed_wins_text(result: Result) -> str:
    """Empty if no outcome is timed."""
    timed = timed_outcomes(result.study)
    limits = (
        f"{each.name} up to {time_text(each, each.horizon or 0)}"
        + f", with a win margin of {time_text(each, each.win_margin)}" * bool(each.win_margin)
        for each in timed
    )
    return (
        f"Timed outcomes are compared by when the event came: {'; '.join(limits)}. Two patients "
        "with no event by then tie on that outcome."
    ) * bool(timed)


def learner_table(result: Result) -> Table:
    rows = [
        (f"Stage {each['stage']}: {each['group']}", str(each["learner"]))
        for each in learners_used(result)
    ]
    return Table(("Model for", "Learner"), rows)


def provenance(result: Result, source: tuple[str, str] | None) -> list[tuple[str, str]]:
    """What it takes to repeat the analysis."""
    file = [] if source is None else [("Data file", source[0]), ("SHA-256 of the file", source[1])]
    return [
        *file,
        ("SHA-256 of the data as understood", result.checksum),
        ("Plan", plan_text(result.plan)),
        ("Versions", ", ".join(f"{name} {number}" for name, number in versions().items())),
    ]


def _learning(result: Result) -> Iterator[str]:
    plan, study = result.plan, result.study
    yield (
        "The regime was learned by the method for prioritized outcomes of Duke, Laber, Davidian, "
        "Newcomb and Mustanski (arXiv:2407.05537)."
    )
    if len(study.stages) == 1:
        yield "The outcomes were regressed on history and arm, and the candidates were the arms."
    else:
        weights = max(plan.candidates, len(study.outcomes)) if len(study.outcomes) > 1 else 1
        yield (
            "Each candidate was a first arm together with the later rules that maximize a weighted "
            f"sum of the outcomes, from {counted(weights, 'set')} of weights."
        )
        yield "Q-functions were fitted by backward recursion, " + (
            "with each later stage’s residual carried back (a departure from the paper)."
            if plan.recursion == "corrected"
            else "in its textbook form."
        )
    if any(each.name == "auto" for each in result.settings.learners):
        yield (
            "The learner “auto” blends several models by how well each predicts patients it did "
            "not see; the table gives their shares in the differences between arms."
        )


def _guard(result: Result) -> Iterator[str]:
    if not (asked := result.plan.guard):
        return
    yield (
        "With the guard, which is not in the paper, selection works with a fraction of the margin "
        f"of {result.study.outcomes[0].name}. Refits on five pairs of halves of the learning "
        "patients judge the full fit’s choices, and the reverse, to estimate the share of patients "
        "who are truly within the whole margin of their best. The fraction is the largest, in "
        f"tenths, whose share reaches {level_text(asked)} or comes within 3 points of the share at "
        "a margin of 0."
    )
    if result.plan.folds:
        yield (
            "Each fold chose its own fraction from its learning patients, so the values allow for "
            "that choice. The working margin that is quoted is the delivered regime’s."
        )
    yield "Verdicts and shaded bands use the study’s whole margin."


def _censoring(result: Result) -> Iterator[str]:
    study = result.study
    if not (timed := timed_outcomes(study)):
        return
    scales = "; ".join(f"for {each.name}, the {scale_text(each)}" for each in timed)
    within = "first arm" + "".join(f" and level of “{name}”" for name in study.censoring_strata)
    yield f"Times run from the first randomization, and the measures are: {scales}."
    yield (
        "For learning and evaluation, each censored outcome was replaced by its augmented inverse "
        "probability of censoring transform, with a Kaplan–Meier curve of censoring for each "
        f"{within}. This assumes that, within those, censoring is unrelated to prognosis and to "
        "later treatment, which the data cannot confirm. A competing event is never treated as "
        "censoring."
    )
    if len(study.stages) > 1:
        yield (
            "A patient with a terminal or competing event, or who was censored, and with no later "
            "treatment, had no choice at the later stages."
        )
    if len(timed) < len(study.outcomes):
        yield "Where censoring left an untimed outcome empty, it was weighted alike, not imputed."
    for outcome in study.outcomes:
        values = [
            f"{value:g} after the event in “{name}”" for name, value in outcome.if_event.items()
        ]
        if values:
            yield f"Where it was empty, {outcome.name} was set to {', or else '.join(values)}."
    yield "The composite weights are per standard deviation of the transformed values."
    yield "The curves are weighted Kaplan–Meier estimates, or Aalen–Johansen ones for a risk."


def _evaluation(result: Result) -> Iterator[str]:
    plan, cluster = result.plan, result.study.cluster
    whole = f", keeping each cluster in “{cluster}” whole" if cluster else ""
    if plan.folds is None:
        yield (
            f"Patients were split at random{whole}: {result.learned:,} for learning and "
            f"{result.evaluated:,} for evaluation."
        )
    else:
        times = f", {plan.repeats} times over" * ((plan.repeats or 1) > 1)
        yield (
            f"The {result.evaluated:,} patients were split at random into {plan.folds} "
            f"folds{times}{whole}. Each fold evaluated the regimes learned from the rest, and the "
            "variances allow for the regimes’ changing from fold to fold. The regimes delivered "
            "were learned from all patients."
        )
    yield (
        "Values were estimated by augmented inverse probability weighting (AIPW), with treatment "
        f"probabilities {_probability_sources(result)}."
    )
    scores = "AIPW scores" if plan.covariance == "scores" else "weighted outcomes alone"
    yield (
        f"Standard errors come from the {scores}{', summed by cluster' if cluster else ''}, and "
        f"intervals are {level_text(plan.level)} t intervals with Satterthwaite degrees of "
        f"freedom, capped by the effective number of {'clusters' if cluster else 'followers'}."
    )
    if result.missing.imputations:
        yield f"Results on {result.missing.imputations} imputations were pooled by Rubin’s rules."
    if result.missing.method == "complete_cases":
        yield "Only complete cases were analyzed."


def _comparisons(result: Result) -> Iterator[str]:
    yield (
        "Contrasts are differences of scores on the same patients. Verdicts come from intervals "
        f"that hold simultaneously over all {counted(len(result.rivals), 'rival')} and "
        f"{counted(len(result.study.outcomes), 'outcome')}; none is given for a regime with fewer "
        f"than {FEWEST_FOLLOWERS} followers."
    )
    yield (
        "Tailoring counts as shown if the learned regime beats every fixed regime, by an "
        "intersection-union test that is adjusted over the outcomes."
    )
    yield "The other intervals are not adjusted for multiplicity."
    if any(rival.wins for rival in result.rivals):
        yield "Win statistics weight pairs of distinct patients by their inverse probabilities."
        if timed := timed_outcomes(result.study):
            yield (
                "They compare times up to the horizon, among patients who were not censored on "
                "that outcome or a higher one, weighted by the inverse of the chance of that."
            )
            if any(each.measure == "risk" for each in timed):
                yield "For a risk, a competing event counts as never having the event."
    yield "The ranges of the composite weights are taken over " + (
        "the directions of a confidence ellipsoid."
        if result.weights.method == "ellipsoid"
        else "the paper’s universal confidence set."
    )


def _probability_sources(result: Result) -> str:
    stages: dict[str, list[str]] = {}
    for number, stage in enumerate(result.study.stages, 1):
        source = "as designed" if stage.probability is None else f"from “{stage.probability}”"
        if stage.estimate_probabilities:
            source = "estimated by penalized logistic regression on the evaluation patients"
        stages.setdefault(source, []).append(str(number))
    if len(stages) == 1:
        return next(iter(stages))
    return " and ".join(f"{source} (stage {', '.join(at)})" for source, at in stages.items())
