"""Replications as a table, with Monte Carlo errors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Floats
from prio.data.study.design import outcome_names, outcome_signs
from prio.simulation.design import Design, KnownDesign

REGIMES = ("prioritized", "q_learning", "composite", "tuned_composite")
_MEASURES = ("value", "coverage", "width", "shortfall", "promise_kept")
COLUMNS = (
    *("design", "regime", "outcome", "replications", "failed", "optimum"),
    *(name + ending for name in _MEASURES for ending in ("", "_se")),
)


@frozen
class Replication:
    """`truth`, `lower` and `upper` are (regimes, outcomes), and empty if there was an `error`."""

    design: str
    number: int
    truth: list[list[float]]
    lower: list[list[float]]
    upper: list[list[float]]
    promise: float | None = None
    error: str | None = None


def summary_table(
    designs: Mapping[str, Design], replications: Sequence[Replication]
) -> pd.DataFrame:
    tables = [
        summarize(design, name, [each for each in replications if each.design == name])
        for name, design in designs.items()
    ]
    return pd.concat(tables, ignore_index=True)


def summarize(design: Design, name: str, replications: Sequence[Replication]) -> pd.DataFrame:
    """A row for each regime and outcome. The last two measures are the prioritized regime's."""
    ordered = sorted(replications, key=lambda each: each.number)
    done = [each for each in ordered if each.error is None]
    names = outcome_names(design.study)
    table = pd.MultiIndex.from_product([[name], REGIMES, names], names=COLUMNS[:3]).to_frame(False)
    table["replications"], table["failed"] = len(done), len(ordered) - len(done)
    if not done:
        return table.reindex(columns=COLUMNS)
    truth, lower, upper = np.array([(r.truth, r.lower, r.upper) for r in done]).swapaxes(0, 1)
    covered = ((lower <= truth) & (truth <= upper)).astype(float)
    for measure, values in {"value": truth, "coverage": covered, "width": upper - lower}.items():
        table[measure], table[f"{measure}_se"] = values.mean(axis=0).ravel(), _error(values).ravel()
    if isinstance(design, KnownDesign):
        optimum, own = np.asarray(design.optimum()), table["regime"] == REGIMES[0]
        table["optimum"] = np.tile(optimum, len(REGIMES))
        losses = shortfalls(optimum, truth[:, 0], np.array(outcome_signs(design.study)))
        promises = np.array([each.promise for each in done], dtype=float)
        for measure, values in {"shortfall": losses, "promise_kept": promises}.items():
            table.loc[own, [measure, f"{measure}_se"]] = values.mean(), float(_error(values))
    return table.reindex(columns=COLUMNS)


def shortfalls(optimum: Floats, values: Floats, signs: Floats) -> Floats:
    """Each run's part in the mean gaps on the first two outcomes, each floored at 0."""
    gaps = ((optimum - values) * signs)[:, :2]
    parts: Floats = gaps[:, gaps.mean(axis=0) > 0].sum(axis=1)
    return parts


def _error(values: Floats) -> Floats:
    if len(values) < 2:
        return np.full(values.shape[1:], np.nan)
    errors: Floats = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return errors
