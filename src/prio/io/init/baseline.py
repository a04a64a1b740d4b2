"""Guesses at what was known at baseline, where an export puts it after the treatment."""

import re
from collections.abc import Collection, Sequence

from prio.data.spelling import words_in

_TRAITS = {"age", "sex", "gender", "male", "female", "race", "ethnic", "ethnicity"}
_BESIDE_A_TRAIT = {"group", "grp", "cat", "code", "at", "entry", "birth", "is"}
_LATER = re.compile(
    r"change|chg|diff|from|since|vs|ratio|post|after|final|end|last|follow(up)?|fu|second|third"
    r"|outcome|response|responde[dr]|(day|week|wk|month|year|visit|phase|stage|period)s?"
)


def names_baseline(name: str) -> bool:
    """Only names that leave no doubt: not `age_at_death`, or `change_from_baseline`."""
    words = set(words_in(name))
    if re.search("[0-9]", name):
        return False
    if "baseline" in words:
        return not any(map(_LATER.fullmatch, words))
    return bool(words & _TRAITS) and words <= _TRAITS | _BESIDE_A_TRAIT


def baseline_block(names: Sequence[str], follow_up: Collection[str]) -> Sequence[str]:
    """Exports keep baseline columns together, so those beside `age` are likely more of them.

    The block runs from the first plainly baseline name to the first that tells of follow-up; or,
    if there is none, to the last baseline name.
    """
    plain = [place for place, name in enumerate(names) if names_baseline(name)]
    if not plain:
        return []
    later = (
        place
        for place, name in enumerate(names)
        if place > plain[0] and (name in follow_up or any(map(_LATER.fullmatch, words_in(name))))
    )
    return names[plain[0] : next(later, plain[-1] + 1)]
