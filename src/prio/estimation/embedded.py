"""The regimes embedded in a design: one fixed arm for each group that can be reached."""

from collections.abc import Iterator
from itertools import islice, product
from typing import TypeAlias

from prio.core.errors import PrioError
from prio.data import limits
from prio.data.labels import Labels
from prio.data.spelling import CellValue, value_key
from prio.data.study.design import Group, Study
from prio.estimation.policies import Fixed

FIXED = "Fixed: "

# What is known of a patient's path: for each column, the keys that it may hold.
_Path: TypeAlias = frozenset[tuple[str, frozenset[str]]]
_Table: TypeAlias = tuple[tuple[int | None, ...], ...]


def embedded_policies(study: Study) -> tuple[Fixed, ...]:
    tables = list(islice(_tables(study, (), {frozenset()}), limits.EMBEDDED_REGIMES + 1))
    if len(tables) > limits.EMBEDDED_REGIMES:
        raise PrioError(
            f"Too many embedded regimes: the design has more than prio's limit of "
            f"{limits.EMBEDDED_REGIMES:,}. Merge groups that have the same arms."
        )
    return tuple(Fixed(table) for table in tables)


def later_rules(study: Study, most: int) -> list[_Table]:
    """The distinct things that embedded regimes do after the first stage; none if over `most`."""
    rules: dict[_Table, None] = {}
    for number, table in enumerate(_tables(study, (), {frozenset()})):
        rules[table[1:]] = None
        if len(rules) > most or number >= limits.EMBEDDED_REGIMES:
            return []
    return list(rules)


def assigned_arms(study: Study, policy: Fixed) -> list[list[CellValue]]:
    """Stage by stage, the arm for each group that the policy can reach."""
    return [
        [list(g.arms)[arm] for g, arm in zip(stage.choices, arms, strict=True) if arm is not None]
        for stage, arms in zip(study.stages, policy.table, strict=True)
    ]


def embedded_name(study: Study, policy: Fixed, labels: Labels | None) -> str:
    """Without labels it is a key in results, where an arm is spelt as the study has it."""
    steps, known = [], labels or Labels()
    for stage, arms in zip(study.stages, assigned_arms(study, policy), strict=True):
        if arms:
            # A bare number says little, so it comes with its treatment's name.
            bare = not (isinstance(arms[0], str) or known.has_level(stage.treatment, arms[0]))
            given = (labels.level(stage.treatment, arm) if labels else str(arm) for arm in arms)
            steps.append(f"{known.name(stage.treatment)} = " * bare + " / ".join(given))
    return FIXED + ", then ".join(steps)


def _tables(study: Study, earlier: _Table, paths: set[_Path]) -> Iterator[_Table]:
    if len(earlier) == len(study.stages):
        yield earlier
        return
    stage = study.stages[len(earlier)]
    treatments = {each.treatment for each in study.stages}
    entering = [
        {found for path in paths if (found := _enter(path, group, treatments)) is not None}
        for group in stage.choices
    ]
    options = [
        range(len(group.arms)) if entered else [None]
        for group, entered in zip(stage.choices, entering, strict=True)
    ]
    remembered = {
        name for later in study.stages[len(earlier) + 1 :] for g in later.groups for name in g.when
    }
    for arms in product(*options):
        # A patient in no group goes on as they were.
        onward = set(paths) if stage.groups else set()
        for group, entered, arm in zip(stage.choices, entering, arms, strict=True):
            if arm is not None:
                given = (stage.treatment, frozenset({value_key(list(group.arms)[arm])}))
                onward |= {path | {given} for path in entered}
        onward = {frozenset(fact for fact in path if fact[0] in remembered) for path in onward}
        yield from _tables(study, (*earlier, arms), onward)


def _enter(path: _Path, group: Group, treatments: set[str]) -> _Path | None:
    known = dict(path)
    for name, wanted in group.when.items():
        keys = frozenset(map(value_key, wanted))
        known[name] = keys & known.get(name, frozenset() if name in treatments else keys)
        if not known[name]:
            return None
    return frozenset(known.items())
