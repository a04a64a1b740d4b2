"""evaluation.json, format 1. Keys may be added, but none may change its meaning.

What it shares with results.json has the same keys there.
"""

from attrs import asdict

from prio.analysis.plugins_used import plugins_used
from prio.analysis.regime_keys import RegimeKey
from prio.analysis.results_json import (
    contrast_entry,
    missing_data_entry,
    plain,
    positivity_entry,
    priority_entry,
    regime_entry,
    versions,
)
from prio.analysis.validation.populations import Shift
from prio.analysis.validation.result import FixedRival, Validation
from prio.analysis.validation.wording import findings, origin_sentence, population_sentences
from prio.data.study.design import outcome_names
from prio.estimation.embedded import embedded_name

FORMAT = 1
# The options of a plan that bear on a validation's numbers.
SETTINGS = (
    "seed", "repeats", "folds", "level", "imputations", "covariance", "recursion", "candidates",
)  # fmt: skip


def validation_json(validation: Validation) -> dict[str, object]:
    """The content of evaluation.json, as plain data."""
    study, same_as = validation.study, validation.same_as
    twin = same_as.fixed if same_as else None
    own = regime_entry(study, same_as or RegimeKey(validation.own.kind), validation.own)
    fixed = [regime_entry(study, rival.key, rival.evaluation) for rival in validation.rivals]
    content = {
        "format": FORMAT,
        "patients": validation.evaluated,
        "outcomes": outcome_names(study),
        "priorities": [priority_entry(outcome) for outcome in study.outcomes],
        "finding": " ".join(findings(validation)),
        "regimes": [own, *fixed],
        "same_as": embedded_name(study, twin, None) if twin else None,
        "contrasts": [_contrast(rival) for rival in validation.rivals],
        "origin": asdict(validation.origin) | {"note": origin_sentence(validation) or None},
        "populations": {
            "finding": " ".join(population_sentences(validation)),
            "covariates": [_shift(shift) for shift in validation.shifts],
        },
        "missing_data": missing_data_entry(validation.missing),
        "positivity": [positivity_entry(stage) for stage in validation.positivity],
        "learners": [learner.name for learner in validation.learners],
        "warnings": [notice.text for notice in validation.notices],
        "warning_codes": [notice.code for notice in validation.notices],
        "settings": settings_used(validation),
        "data_checksum": validation.checksum,
        "versions": versions(),
        "plugins": plugins_used(study, validation.learners),
    }
    return {key: plain(value) for key, value in content.items()}


def settings_used(validation: Validation) -> dict[str, object]:
    """The plan's options that bear on the numbers, with the folds and repeats that were made."""
    resampling = validation.plan.resampling
    plan = asdict(validation.plan) | {"repeats": resampling.repeats, "folds": resampling.folds}
    return {name: plan[name] for name in SETTINGS}


def _contrast(rival: FixedRival) -> dict[str, object]:
    """One entry in `contrasts`: the saved regime minus a fixed one."""
    return contrast_entry(rival.contrast) | {
        "beaten": rival.wins,
        "usual": rival.is_usual,
        "treated_alike": rival.alike,
    }


def _shift(shift: Shift) -> dict[str, object]:
    """One entry in `covariates`: a covariate in the two trials, within one group."""
    return {
        "column": shift.column,
        "stage": shift.stage + 1,
        "group": str(shift.group),
        "read": shift.is_read,
        "patients": shift.patients,
        "level": shift.level,
        "before": shift.then,
        "here": shift.now,
        "standardized_difference": shift.standardized,
        "outside": shift.outside,
        "empty": shift.empty,
    }
