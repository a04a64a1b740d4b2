"""Describing a regime and a trial's data, as opposed to estimating anything."""

import hashlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from prio.analysis.assessment import Part
from prio.analysis.record import MissingData
from prio.core.arrays import Bools
from prio.core.frozen_map import FrozenMap
from prio.data.gaps import gap_counts, incomplete, lost_before, untreated
from prio.data.patients import NO_CHOICE, UNKNOWN, Patients
from prio.data.splitting import canonical_order
from prio.data.study.design import outcome_names
from prio.data.trial import Trial, dropped_patients, patients_of, supplied_imputations
from prio.estimation.following import Histories, follow
from prio.estimation.regime import Regime, explanation, strategy_of
from prio.explain.trees import Tree, TreePolicy


def recommendations(regime: Regime, patients: Patients, parts: Sequence[Part]) -> pd.DataFrame:
    """For each stage, `explain` for the patients whose history up to it was observed."""
    half = np.full(len(patients), "both" if len(parts) > 1 else "learn", dtype=object)
    if len(parts) == 1:
        half[parts[0].held_out] = "evaluate"
    ids = patients.rows.ids
    frames = [
        pd.DataFrame({"id": np.arange(len(patients)) + 1 if ids is None else ids, "half": half})
    ]
    known = np.ones(len(patients), dtype=bool)
    for stage in range(len(patients.study.stages)):
        known &= patients.groups[:, stage] != UNKNOWN
        # A patient who left before this stage's visit has no history to recommend from.
        rows = np.flatnonzero(known & ~_absent(patients, stage))
        frame = explanation(regime, patients.take(rows), stage).set_axis(rows)
        reasons = frame.iloc[:, :4].add_suffix(f"_{stage + 1}")
        frames += [reasons, frame.iloc[:, 4:].add_suffix(f" at stage {stage + 1}")]
        known &= ~untreated(patients, stage)
    return pd.concat(frames, axis=1).sort_index().set_axis(patients.rows.index)


def deciding_counts(recommended: pd.DataFrame, patients: Patients) -> tuple[int, ...]:
    first = recommended["deciding_1"].to_numpy(dtype=object)
    for stage in range(1, len(patients.study.stages)):
        first = np.where(
            pd.isna(first), recommended[f"deciding_{stage + 1}"].to_numpy(object), first
        )
    return tuple(int((first == name).sum()) for name in outcome_names(patients.study))


def rated_trees(policy: TreePolicy, parts: Sequence[Part]) -> tuple[Tree, ...]:
    """Agreement is measured on held-out patients, between each part's regime and its own trees."""
    study, stages = parts[0].copies[0].study, len(policy.roots)
    agrees, groups = [], np.vstack([part.copies[0].groups for part in parts])
    for part in parts:
        patients, strategy = part.copies[0], strategy_of(part.lineup.regimes[0])
        simple = np.column_stack([part.lineup.trees.arms(patients, s) for s in range(stages)])
        agrees.append(simple == follow(strategy, Histories(patients), stages, reselect=True).arms)
    trees = []
    for stage, design in enumerate(study.stages):
        for index, (group, root) in enumerate(
            zip(design.choices, policy.roots[stage], strict=True)
        ):
            own = np.vstack(agrees)[groups[:, stage] == index, stage]
            trees.append(
                Tree(stage + 1, str(group), float(own.mean()) if len(own) else np.nan, root)
            )
    return tuple(trees)


def missing_data(trial: Trial, copies: int) -> MissingData:
    patients = patients_of(trial)
    lacking, cells = int(incomplete(patients).sum()), gap_counts(patients)
    method = "supplied" if supplied_imputations(trial) else "imputed" if lacking else "none"
    single: dict[str, int] = {}
    for index, stage in enumerate(patients.study.stages):
        used = (patients.groups[:, index:] != NO_CHOICE).any(axis=1) & ~lost_before(patients, index)
        single |= {n: int((patients.columns[n].missing & used).sum()) for n in stage.covariates}
    return MissingData(
        method="complete_cases" if dropped_patients(trial) else method,
        imputations=copies if copies > 1 else 0,
        patients=lacking + dropped_patients(trial),
        cells=FrozenMap(cells),
        covariates=FrozenMap((name, count) for name, count in single.items() if count),
    )


def checksum(patients: Patients) -> str:
    """The same for every way of saving the same data."""
    ordered, digest = patients.take(canonical_order(patients)), hashlib.sha256()
    treatments = {stage.treatment for stage in patients.study.stages}
    for name in sorted(ordered.columns.keys() - treatments):
        column = ordered.columns[name]
        if column.levels is None:
            # Twelve digits, since spreadsheets keep no more than fifteen.
            cells = [f"{value + 0.0:.12g}" for value in column.values.tolist()]
        else:
            keys = list(column.present())
            cells = np.array([*keys, ""], dtype=object)[column.positions(keys)].tolist()
        digest.update("\n".join([name, *cells, ""]).encode(errors="replace"))
    digest.update(ordered.arms.astype("<i8").tobytes())
    return digest.hexdigest()


def _absent(patients: Patients, stage: int) -> Bools:
    names = patients.study.stages[stage].covariates
    unmeasured = np.all([patients.columns[name].missing for name in names], axis=0) & bool(names)
    absent: Bools = lost_before(patients, stage) & unmeasured
    return absent
