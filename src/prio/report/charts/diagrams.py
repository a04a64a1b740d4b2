"""The trial's design and the decision trees, as boxes joined by lines."""

import math

import numpy as np

from prio.analysis.result import Result
from prio.core.arrays import Ints
from prio.data.patients import NO_ARM, NO_CHOICE, UNKNOWN, Patients
from prio.data.trial import dropped_patients, patients_of
from prio.explain.trees import Leaf, Node, Tree, root_of
from prio.report.charts.marks import Box, Diagram
from prio.report.follow_up import stops_before
from prio.report.text import counted, percent

# Past these, a diagram of every path is too wide or too long, and each stage gets its own.
_MOST_STAGES_AS_PATHS = 2
_MOST_PATHS = 30


def design_diagrams(result: Result) -> list[Diagram]:
    """Counts are of what was recorded, with nothing imputed."""
    patients, stages = patients_of(result.trial), result.study.stages
    everyone, total = np.arange(len(patients)), counted(len(patients), "patient")
    dropped = dropped_patients(result.trial)
    subtitle = f"Without {counted(dropped, 'incomplete patient')}." if dropped else ""
    if len(stages) <= _MOST_STAGES_AS_PATHS:
        root = Box("Trial", total, "step", _branches(patients, everyone, 0, len(stages)))
        if root.leaves <= _MOST_PATHS:
            return [Diagram("Paths through the trial", subtitle, root)]
    return [
        Diagram(
            f"Stage {index + 1}: {stage.treatment}",
            subtitle,
            Box("Trial", total, "step", _branches(patients, everyone, index, index + 1)),
        )
        for index, stage in enumerate(stages)
    ]


def tree_diagrams(result: Result) -> list[Diagram]:
    return [
        Diagram(f"Stage {tree.stage}: {tree.group}", _agreement(tree), _decision(root_of(tree), ""))
        for tree in result.trees
    ]


def _branches(patients: Patients, rows: Ints, stage: int, end: int) -> list[Box]:
    """Where the patients in `rows` went, from `stage` up to `end`."""
    if stage == end:
        return []
    design, groups, boxes = patients.study.stages[stage], patients.groups[rows, stage], []
    for index, group in enumerate(design.choices):
        members = rows[groups == index]
        if len(members):
            arms = _arms(patients, members, stage, index, end)
            boxes += [Box(str(group), _count(members), "step", arms)] if group.when else arms
    passed, unknown = rows[groups == NO_CHOICE], rows[groups == UNKNOWN]
    stops = {why: passed[who[passed]] for why, who in stops_before(patients, stage).items()}
    passed = np.setdiff1d(passed, [row for each in stops.values() for row in each])
    if len(passed):
        to_come = (patients.groups[passed, stage + 1 : end] != NO_CHOICE).any()
        later = _branches(patients, passed, stage + 1, end) if to_come else []
        boxes.append(Box(f"No choice at stage {stage + 1}", _count(passed), "end", later))
    for why, stopped in stops.items():
        if len(stopped):
            boxes.append(
                Box(f"{why.capitalize()} before stage {stage + 1}", _count(stopped), "end")
            )
    if len(unknown):
        boxes.append(Box(f"Stage {stage + 1} group unknown", _count(unknown), "end"))
    return boxes


def _arms(patients: Patients, members: Ints, stage: int, group: int, end: int) -> list[Box]:
    received, boxes = patients.arms[members, stage], []
    for index, arm in enumerate(patients.study.stages[stage].choices[group].arms):
        rows = members[received == index]
        detail = f"stage {stage + 1} · {_count(rows)}"
        boxes.append(Box(str(arm), detail, "arm", _branches(patients, rows, stage + 1, end)))
    untreated = members[received == NO_ARM]
    if len(untreated):
        boxes.append(Box("No treatment recorded", _count(untreated), "end"))
    return boxes


def _count(rows: Ints) -> str:
    return counted(len(rows), "patient")


def _agreement(tree: Tree) -> str:
    if math.isnan(tree.agreement):
        return "No evaluation patient was in this group, so agreement is unknown."
    return f"Agrees with the full rule for {percent(tree.agreement)} of evaluation patients."


def _decision(node: Node, edge: str) -> Box:
    if isinstance(node, Leaf):
        return Box(f"Give “{node.label}”", f"{percent(node.share)} of the group", "arm", edge=edge)
    answers = [_decision(node.yes, "yes"), _decision(node.no, "no")]
    return Box(f"{node.question}?", "", "step", answers, edge)
