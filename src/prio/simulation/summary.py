"""Replications as a table, with Monte Carlo errors."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import frozen

from prio.core.arrays import Floats
from prio.core.errors import blamed_on
from prio.data.study.design import outcome_names, outcome_signs
from prio.simulation.design import Design, KnownDesign

REGIMES = ("prioritized", "q_learning", "composite", "tuned_composite")
MEASURES = ("value", "coverage", "width", "shortfall", "promise_kept")
COLUMNS = (
    *("design", "regime", "outcome", "replications", "failed", "optimum"),
    *(name + ending for name in MEASURES for ending in ("", "_se")),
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
    if (optimum := optimum_of(design)) is not None:
        table["optimum"] = np.tile(optimum, len(REGIMES))
    return table.assign(**averaged(measured(design, optimum, done))).reindex(columns=COLUMNS)


def optimum_of(design: Design) -> Floats | None:
    if not isinstance(design, KnownDesign):
        return None
    with blamed_on("The design's `optimum`"):
        return np.asarray(design.optimum(), dtype=np.float64).reshape(len(design.study.outcomes))


def measured(
    design: Design, optimum: Floats | None, done: Sequence[Replication]
) -> dict[str, Floats]:
    """Each measure as (replications, regimes, outcomes), with NaN where a regime has none."""
    truth, lower, upper = np.array([(r.truth, r.lower, r.upper) for r in done]).swapaxes(0, 1)
    covered = ((lower <= truth) & (truth <= upper)).astype(float)
    measures = {"value": truth, "coverage": covered, "width": upper - lower}
    if optimum is not None:
        losses = shortfalls(optimum, truth[:, 0], np.array(outcome_signs(design.study)))
        promises = np.array([each.promise for each in done], dtype=float)
        for name, values in {"shortfall": losses, "promise_kept": promises}.items():
            measures[name] = np.full(truth.shape, np.nan)
            measures[name][:, 0] = values[:, None]
    return measures


def averaged(measures: Mapping[str, Floats]) -> dict[str, Floats]:
    """Columns of the table: each measure's mean over replications, and its error."""
    means = {name: values.mean(axis=0).ravel() for name, values in measures.items()}
    return means | {f"{name}_se": _error(values).ravel() for name, values in measures.items()}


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
