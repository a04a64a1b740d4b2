"""results.json, format 1. Keys may be added, but none may change its meaning."""

import math
from collections.abc import Mapping
from importlib.metadata import version

import numpy as np
from attrs import asdict

from prio.analysis.finding import beats, estimand, finding, verdict_in_words
from prio.analysis.record import Json, Record
from prio.data.study.design import outcome_names
from prio.estimation.embedded import assigned_arms, embedded_policies
from prio.estimation.regime import strategy_of
from prio.explain.trees import Leaf, Node, root_of
from prio.inference.contrasts import Contrast
from prio.inference.estimate import Estimate
from prio.inference.wins import STATISTICS, WinStatistics
from prio.learners.registry import find_dissimilarity

FORMAT = 1


def results(record: Record) -> dict[str, Json]:
    study, settings = record.study, record.settings
    content = {
        "format": FORMAT,
        "patients": {
            "total": len(record.trial),
            "learn": record.learned,
            "evaluate": record.evaluated,
        },
        "outcomes": outcome_names(study),
        "priorities": [
            {
                "margin": each.margin,
                "better": each.better,
                "dissimilarity": find_dissimilarity(each.dissimilarity).name,
                "win_margin": each.win_margin,
            }
            for each in study.outcomes
        ],
        "finding": " ".join(finding(record)),
        "estimand": estimand(record),
        "regimes": _regimes(record),
        "contrasts": [_contrast(each) for each in record.contrasts],
        "win_statistics": [_wins(each) for each in record.wins],
        "composite_weights": {
            "features": record.weights.features,
            "identified": record.weights.identified,
            **record.weights.to_frame().to_dict("list"),
        },
        "trees": [
            {
                "stage": t.stage,
                "group": t.group,
                "agreement": t.agreement,
                "root": _node(root_of(t)),
            }
            for t in record.trees
        ],
        "importance": record.importance.to_dict("records"),
        "deciding": record.deciding,
        "missing_data": _missing_data(record),
        "positivity": [asdict(each) for each in record.positivity],
        "learners": learners_used(record),
        "warnings": record.warnings,
        "settings": {
            name: getattr(settings, name)
            for name in (
                "candidates",
                "recursion",
                "seed",
                "folds",
                "level",
                "covariance",
                "weight_set",
            )
        },
        "data_checksum": record.checksum,
        "versions": versions(),
    }
    return {key: _plain(value) for key, value in content.items()}


def learners_used(record: Record) -> list[dict[str, str | int]]:
    return [
        {"stage": number, "group": str(group), "learner": q.summary}
        for number, (stage, fitted) in enumerate(
            zip(record.study.stages, strategy_of(record.regime).q, strict=True), 1
        )
        for group, q in zip(stage.choices, fitted, strict=True)
    ]


def versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("prio-dtr", "numpy", "pandas", "scipy", "scikit-learn")
    }


def _interval(estimate: Estimate) -> dict[str, object]:
    names = ("value", "se", "lower", "upper", "missing_information")
    return {name: getattr(estimate, name) for name in names}


def _regimes(record: Record) -> list[dict[str, object]]:
    policies, entries = iter(embedded_policies(record.study)), []
    for each in record.evaluations:
        entry: dict[str, object] = {"name": each.name, "kind": each.kind}
        if each.kind == "embedded":
            entry["assigns"] = assigned_arms(record.study, next(policies))
        region = {"rank": each.region.rank, "radius": each.region.radius}
        spread = {"followers": each.followers, "covariance": each.covariance, "region": region}
        entries.append(entry | _interval(each) | spread)
    return entries


def _contrast(contrast: Contrast) -> dict[str, object]:
    names = ("simultaneous_lower", "simultaneous_upper", "verdicts", "loss_ruled_out")
    return {
        "rival": contrast.rival,
        **_interval(contrast),
        **{name: getattr(contrast, name) for name in names},
        "beats": beats(contrast),
        "in_words": verdict_in_words(contrast),
    }


def _wins(wins: WinStatistics) -> dict[str, object]:
    return {
        "rival": wins.rival,
        **{name: asdict(getattr(wins, name)) for name in STATISTICS},
        "wins_by_outcome": wins.wins_by_outcome,
        "losses_by_outcome": wins.losses_by_outcome,
    }


def _missing_data(record: Record) -> dict[str, object]:
    assumed = {"none": None, "complete_cases": "missing completely at random"}
    assumption = assumed.get(record.missing.method, "missing at random")
    return asdict(record.missing, recurse=False) | {"assumption": assumption}


def _node(node: Node) -> dict[str, object]:
    if isinstance(node, Leaf):
        return {"arm": node.label, "share": node.share}
    return asdict(node.question) | {"yes": _node(node.yes), "no": _node(node.no)}


def _plain(value: object) -> Json:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)
