"""results.json, format 1. Keys may be added, but none may change its meaning."""

import math
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version

import numpy as np
from attrs import asdict

from prio.analysis.conclusion import is_exploratory
from prio.analysis.plugins_used import plugins_used
from prio.analysis.regime_keys import PRIORITIZED, RegimeKey
from prio.analysis.result import Result
from prio.analysis.rule_wording import formulas_of_rules
from prio.analysis.sensitivity import Alternative
from prio.analysis.tipping import tipping_entry
from prio.analysis.trees import trees_as_rule
from prio.analysis.trial_summary import MissingData
from prio.analysis.wording import PRESPECIFIED, estimand, summary, verdict_in_words
from prio.data.diagnostics.diagnostic import Diagnostic
from prio.data.diagnostics.follow_up_notes import follow_up_notes
from prio.data.follow_up_counts import follow_up_counts
from prio.data.probabilities import Positivity
from prio.data.study.design import Study, outcome_names
from prio.data.study.outcome import Outcome, time_unit
from prio.data.trial import completed_patients
from prio.estimation.embedded import assigned_arms
from prio.estimation.regime import fitted_policy
from prio.explain.trees import Leaf, Node, Question, Tree
from prio.inference.composite import weight_columns
from prio.inference.contrasts import Contrast, beats
from prio.inference.evaluation import Evaluation
from prio.inference.fixed_contrasts import compared, p_and_ratio
from prio.inference.intervals import Intervals
from prio.inference.wins import STATISTICS, WinStatistics
from prio.learners.registry import find_dissimilarity
from prio.moderation.moderators import Moderators

FORMAT = 1


def results_json(result: Result) -> dict[str, object]:
    """The content of results.json, as plain data. Keys that do not apply are left out."""
    study = result.study
    content: dict[str, object] = {
        "format": FORMAT,
        "patients": _patient_counts(result),
        "outcomes": outcome_names(study),
        "priorities": [priority_entry(outcome) for outcome in study.outcomes],
        "finding": " ".join(summary(result)),
        "conclusion": {
            "kind": result.conclusion.kind,
            "fixed": result.conclusion.fixed,
            "exploratory": is_exploratory(result.conclusion),
            "give": result.conclusion.give,
            "set_of_best": result.conclusion.set_of_best,
        },
        "moderators": _moderators(result.moderators),
        "estimand": estimand(result),
        "regimes": [
            regime_entry(study, key, evaluation)
            for key, evaluation in zip(result.regimes, result.evaluations, strict=True)
        ],
        "contrasts": [contrast_entry(rival.contrast) for rival in result.rivals],
        "fixed_contrasts": [
            compared(contrast) | _interval(contrast.difference) | p_and_ratio(contrast.comparison)
            for contrast in result.fixed_contrasts
        ],
        "tipping": [tipping_entry(study, point) for point in result.tipping],
        "sensitivity": {
            "margins": [_alternative(other) for other in result.sensitivity.margins],
            "orders": [_alternative(other) for other in result.sensitivity.orders],
            "note": PRESPECIFIED,
        },
    }
    if result.rules:
        content["rules"] = _rules(result)
    if result.plan.guard:
        content["guard"] = {"working_margin": result.regimes[PRIORITIZED].working_margin}
    content["win_statistics"] = [_wins(wins) for wins in result.wins.values()]
    content["composite_weights"] = {
        "features": result.weights.features,
        "identified": result.weights.identified,
        **weight_columns(result.weights),
    }
    content["trees"] = [_tree(tree) for tree in result.trees]
    content["trees_as_rule"] = trees_as_rule(result)
    content["importance"] = result.importance.to_dict("records")
    if result.support:
        content["support"] = {"refits": result.support.refits}
    content["deciding"] = result.deciding
    content["missing_data"] = missing_data_entry(result.missing)
    follow_up = follow_up_counts(completed_patients(result.trial))
    if follow_up:
        content["follow_up"] = [asdict(counts) for counts in follow_up]
        content["follow_up_notes"] = [asdict(note) for note in follow_up_notes(result.trial)]
    content["positivity"] = [positivity_entry(stage) for stage in result.positivity]
    content["learners"] = learners_used(result)
    content["warnings"] = result.warnings
    content["diagnostics"] = [_diagnostic(diagnostic) for diagnostic in result.diagnostics]
    content["settings"] = asdict(result.plan)
    content["data_checksum"] = result.checksum
    content["versions"] = versions()
    content["plugins"] = plugins_used(study, result.settings.learners)
    return {key: plain(value) for key, value in content.items()}


def learners_used(result: Result) -> list[dict[str, str | int]]:
    """What fitted the prioritized regime's Q-function, for each stage and group."""
    q_functions = fitted_policy(result.regimes[PRIORITIZED]).q
    learners: list[dict[str, str | int]] = []
    for index, stage in enumerate(result.study.stages):
        for group, q in zip(stage.choices, q_functions[index], strict=True):
            learners.append({"stage": index + 1, "group": str(group), "learner": q.summary})
    return learners


@cache
def versions() -> Mapping[str, str]:
    """The installed versions of prio and of the libraries that its numbers depend on."""
    packages = ("prio-dtr", "numpy", "pandas", "scipy", "scikit-learn")
    return {name: version(name) for name in packages}


def _patient_counts(result: Result) -> dict[str, object]:
    """How many patients there were, were learned from, were scored, and were left out by `keep`."""
    counts: dict[str, object] = {
        "total": len(result.trial),
        "learn": result.learned,
        "evaluate": result.evaluated,
    }
    if result.study.keep:
        counts["left_out"] = asdict(result.trial._left_out)
    return counts


def priority_entry(outcome: Outcome) -> dict[str, object]:
    """One outcome's entry in `priorities`: how it is compared, and what a time measures."""
    entry: dict[str, object] = {
        "margin": outcome.margin,
        "better": outcome.better,
        "dissimilarity": find_dissimilarity(outcome.dissimilarity).name,
        "win_margin": outcome.win_margin,
    }
    if outcome.event:
        entry |= {
            "measure": outcome.measure,
            "horizon": outcome.horizon,
            "unit": time_unit(outcome),
        }
    return entry


def _interval(estimate: Intervals) -> dict[str, object]:
    """The keys that every estimate has. `seed_error` is there only with several repeats."""
    entry: dict[str, object] = {
        "value": estimate.value,
        "se": estimate.se,
        "lower": estimate.lower,
        "upper": estimate.upper,
        "missing_information": estimate.missing_information,
    }
    if not np.isnan(estimate.seed_error).all():
        entry["seed_error"] = estimate.seed_error
    return entry


def _alternative(alternative: Alternative) -> dict[str, object]:
    """One entry in `sensitivity`: the prioritized regime under one set of priorities."""
    return {
        "order": alternative.order,
        "margin": alternative.margin,
        **_interval(alternative.value),
        "difference": _interval(alternative.difference),
        "changed": alternative.changed,
    }


def regime_entry(study: Study, key: RegimeKey, evaluation: Evaluation) -> dict[str, object]:
    """One entry in `regimes`: a regime's value, and if it is fixed, the arms that it assigns."""
    entry: dict[str, object] = {"name": evaluation.name, "kind": evaluation.kind}
    if key.fixed is not None:
        entry["assigns"] = assigned_arms(study, key.fixed)
    return {
        **entry,
        **_interval(evaluation),
        "followers": evaluation.followers,
        "covariance": evaluation.covariance,
        "region": {"rank": evaluation.region.rank, "radius": evaluation.region.radius},
    }


def contrast_entry(contrast: Contrast) -> dict[str, object]:
    """One entry in `contrasts`: the prioritized regime minus a rival, with the verdicts."""
    return {
        "rival": contrast.rival,
        **_interval(contrast),
        "simultaneous_lower": contrast.simultaneous_lower,
        "simultaneous_upper": contrast.simultaneous_upper,
        "verdicts": contrast.verdicts,
        "loss_ruled_out": contrast.loss_ruled_out,
        "beats": beats(contrast),
        "in_words": verdict_in_words(contrast),
    }


def _rules(result: Result) -> list[dict[str, object]]:
    """The `rules` entry: each rule's formulas, if it is written, and it minus each fixed regime."""
    formulas = formulas_of_rules(result)
    return [
        {
            "name": rule.name,
            "formulas": formulas.get(rule.name),
            "contrasts": [contrast_entry(contrast) for contrast in rule.against_fixed],
        }
        for rule in result.rules
    ]


def _moderators(moderators: Moderators) -> dict[str, object]:
    """The `moderators` entry: the overall test, each covariate's, and the effects by subgroup."""
    return {
        "p": moderators.p,
        "shown": moderators.shown,
        "tests": moderators.to_frame().to_dict("records"),
        "subgroups": moderators.subgroups.to_dict("records"),
    }


def _wins(wins: WinStatistics) -> dict[str, object]:
    """One entry in `win_statistics`: the prioritized regime against a rival."""
    return {
        "rival": wins.rival,
        **{name: asdict(getattr(wins, name)) for name in STATISTICS},
        "wins_by_outcome": wins.wins_by_outcome,
        "losses_by_outcome": wins.losses_by_outcome,
    }


def missing_data_entry(missing: MissingData) -> dict[str, object]:
    """The `missing_data` entry: the counts of gaps, and what their remedy assumes."""
    assumptions = {
        "none": None,
        "imputed": "missing at random",
        "supplied": "missing at random",
        "complete_cases": "missing completely at random",
    }
    return asdict(missing, recurse=False) | {"assumption": assumptions[missing.method]}


def positivity_entry(positivity: Positivity) -> dict[str, object]:
    """One entry in `positivity`: how a stage's probabilities behave."""
    entry = asdict(positivity)
    # This count serves only a warning.
    del entry["certain"]
    return entry


def _diagnostic(diagnostic: Diagnostic) -> dict[str, object]:
    """One entry in `diagnostics`: what a check found, and where in the data."""
    return {
        "code": diagnostic.code,
        "column": diagnostic.column,
        "rows": diagnostic._rows,
        "message": diagnostic.message,
    }


def _tree(tree: Tree) -> dict[str, object]:
    """One entry in `trees`: the decision tree of one group at one stage."""
    return {
        "stage": tree.stage,
        "group": tree.group,
        "agreement": tree.agreement,
        "reached": tree.reached,
        "root": _node(tree._root, tree._marked),
    }


def _node(node: Node, marked: frozenset[Question]) -> dict[str, object]:
    """A tree from this node down, as nested entries: an arm, or a question and its answers."""
    if isinstance(node, Leaf):
        return {"arm": node.label, "share": node.share}
    return asdict(node.question) | {
        "unconfirmed": node.question in marked,
        "yes": _node(node.yes, marked),
        "no": _node(node.no, marked),
    }


def plain(value: object) -> object:
    """Convert a value to the types that JSON has. NaN and infinity, which it lacks, become null."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
