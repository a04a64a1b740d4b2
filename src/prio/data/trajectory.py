"""One patient's path, and its form as a row of a table."""

from collections.abc import Iterable, Mapping

from attrs import Factory, field, frozen

from prio.core.errors import PrioError
from prio.core.frozen_map import FrozenMap
from prio.data import fields
from prio.data.labels import Label
from prio.data.study import Study, new_columns, outcome_names


def _by_stage(
    stages: Iterable[Mapping[str, Label | None]],
) -> tuple[Mapping[str, Label | None], ...]:
    return tuple(map(_cells, fields.as_tuple(stages, "mappings, one for each stage,")))


def _cells(cells: Mapping[str, Label | None]) -> Mapping[str, Label | None]:
    fields.table(cells, "A trajectory's covariates and outcomes")
    return FrozenMap(cells)


def _treatments(treatments: Iterable[Label | None]) -> tuple[Label | None, ...]:
    return fields.as_tuple(treatments, "treatments")


@frozen(kw_only=True)
class Trajectory:
    """One patient's path through a trial. `None` marks what is missing or does not apply.

    Attributes:
        covariates: For each stage, the covariates and `when` columns first known there.
        treatments: For each stage, the arm received.
        outcomes: Each outcome by name.
        extras: The cluster and the probability columns, in a study that has them.
    """

    covariates: tuple[Mapping[str, Label | None], ...] = field(converter=_by_stage)
    treatments: tuple[Label | None, ...] = field(converter=_treatments)
    outcomes: Mapping[str, Label | None] = field(converter=_cells)
    id: Label | None = None
    extras: Mapping[str, Label | None] = field(default=Factory(dict), converter=_cells)


def to_record(trajectory: Trajectory, study: Study) -> dict[str, Label | None]:
    stages = len(study.stages)
    if not len(trajectory.covariates) == len(trajectory.treatments) == stages:
        raise PrioError(
            f"A trajectory needs covariates and a treatment for each of the study's {stages} "
            f"stages. One has {len(trajectory.covariates)} and {len(trajectory.treatments)}."
        )
    record = {**trajectory.extras, **trajectory.outcomes}
    for index, stage in enumerate(study.stages):
        record |= {**trajectory.covariates[index], stage.treatment: trajectory.treatments[index]}
    return record | ({study.id: trajectory.id} if study.id else {})


def from_record(record: Mapping[str, Label | None], study: Study) -> Trajectory:
    extras = (study.cluster, *(stage.probability for stage in study.stages))
    return Trajectory(
        id=record[study.id] if study.id else None,
        covariates=[
            {name: record[name] for name in new_columns(study, stage)}
            for stage in range(len(study.stages))
        ],
        treatments=[record[stage.treatment] for stage in study.stages],
        outcomes={name: record[name] for name in outcome_names(study)},
        extras={name: record[name] for name in extras if name},
    )
