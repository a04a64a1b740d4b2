"""What new patients have that the learning patients did not."""

from collections.abc import Iterator, Mapping
from typing import TypeAlias

from prio.core.errors import quoted
from prio.core.frozen_map import FrozenMap
from prio.data.encoding import history_of, unseen_levels
from prio.data.patients import Patients, wanted_keys
from prio.data.study.design import condition_columns
from prio.estimation.q.function import QTable

# For each `when` column that is not a treatment, the values that occurred in it.
Conditions: TypeAlias = Mapping[str, tuple[str, ...]]


def seen_conditions(patients: Patients) -> Conditions:
    stages = patients.study.stages
    names = {name for stage in stages for name in condition_columns(stage)}
    names -= {stage.treatment for stage in stages}
    return FrozenMap((name, tuple(patients.columns[name].present())) for name in sorted(names))


def novelties(table: QTable, conditions: Conditions, patients: Patients) -> Iterator[str]:
    """A warning for each column with unseen levels."""
    unseen: dict[str, dict[str, None]] = {}
    for stage in range(patients.groups.shape[1]):
        history = history_of(patients, stage)
        for group, q in enumerate(table[stage]):
            for name, level in unseen_levels(q.terms, history, patients.members(stage, group)):
                unseen.setdefault(name, {})[level] = None
    for name, levels in unseen.items():
        yield (
            f"Column {name!r} has {quoted(levels)}, which the regime never saw in that group. "
            "Those patients are treated as average on that column."
        )
    for name, seen in conditions.items():
        if name in patients.columns:
            known = wanted_keys(patients.columns[name], seen)
            new = [
                level for key, level in patients.columns[name].present().items() if key not in known
            ]
            if new:
                yield (
                    f"Column {name!r} has {quoted(new)}, where the regime saw only {quoted(seen)}. "
                    "It decides a patient's group, and those in none get no recommendation."
                )
