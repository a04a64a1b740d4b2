"""Value labels: whether a column of a Stata, SPSS or SAS file means its codes or their labels."""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from prio.core.errors import PrioError, PrioWarning, quoted
from prio.data.labels import Label, as_number, label_key, label_text
from prio.io.roles import Role

_MEANS_MISSING = re.compile(
    r"missing( data| value)?|unknown|refused|do(n.t| not) know|no answer|n/?a"
    r"|not (applicable|available|answered|assessed|done|known|recorded)"
)
_YES_NO = {"yes", "no"}


def resolve(
    cells: "pd.Series[str]", labels: Mapping[str, str], role: Role, missing_codes: Collection[Label]
) -> "pd.Series[str]":
    """The column as its role needs it. `labels` has each code's label, by the code's key."""
    if role.kind == "identifier":
        return cells
    name = str(cells.name)
    keys = {cell: label_key(cell) for cell in cells.dropna().unique() if cell != ""}
    absent = set(map(label_key, missing_codes)) - role.named
    gaps = {key for key in keys.values() if {key, label_key(labels.get(key, key))} & absent}
    present = set(keys.values()) - gaps
    labels = {key: text for key, text in labels.items() if key not in gaps}
    if not _means_labels(name, present, labels, role):
        if role.kind != "category" and not role.named:
            _require_no_labelled_gaps(name, present, labels)
        labels = {}
    elif not role.named:
        labels = _kept_apart(labels)
    shown = {cell: labels.get(key, label_text(cell)) for cell, key in keys.items()}
    column = [None if keys.get(cell) in gaps else shown.get(cell) for cell in cells]
    return pd.Series(np.array(column, dtype=object), index=cells.index, dtype=object)


def _means_labels(name: str, present: set[str], labels: Mapping[str, str], role: Role) -> bool:
    if role.named:
        return _study_names_labels(name, present, labels, role.named)
    if role.kind == "number":
        return _is_yes_or_no(name, present, labels)
    if role.kind == "category" or any(as_number(key) is None for key in present):
        return True
    unlabelled = present - labels.keys()
    if 0 < len(unlabelled) < len(present) / 2:
        warnings.warn(
            f"Column {name!r} has value labels, but none for {quoted(sorted(unlabelled), 3)}, so "
            "it is read as numbers. If its values are categories, list it in `categorical`.",
            PrioWarning,
            stacklevel=2,
        )
    return not unlabelled and len(labels) > 1


def _study_names_labels(
    name: str, present: set[str], labels: Mapping[str, str], named: frozenset[str]
) -> bool:
    code_of = {label_key(text): code for code, text in labels.items()}
    as_labels, as_codes = named & code_of.keys(), named & (present | labels.keys())
    if as_labels < as_codes:
        return False
    if as_labels > as_codes or (as_labels == as_codes and all(code_of[k] == k for k in as_labels)):
        # "yes" also stands for the 1 of a column of 0 and 1, whatever its label.
        return bool(as_labels) or not (named <= _YES_NO and present <= {"0", "1"})
    raise PrioError(
        f"The study names {quoted(sorted(as_labels | as_codes))} for column {name!r}, which could "
        f"be its codes or its value labels ({_listing(labels)}). Name only codes or only labels; "
        "if both are numbers, remove the labels from the file."
    )


def _is_yes_or_no(name: str, present: set[str], labels: Mapping[str, str]) -> bool:
    """An outcome is its codes, unless they are labelled yes and no."""
    answers = {label_key(labels.get(code, code)): as_number(code) for code in present}
    if not answers or not answers.keys() <= _YES_NO:
        return False
    yes, no = answers.get("yes"), answers.get("no")
    if yes is not None and no is not None and yes < no:
        raise PrioError(
            f"Column {name!r} codes yes below no ({_listing(labels)}), so which is higher is "
            "ambiguous. Say it in the outcome: scores = { no = 0, yes = 1 }."
        )
    return True


def _require_no_labelled_gaps(name: str, present: set[str], labels: Mapping[str, str]) -> None:
    for code in sorted(present & labels.keys()):
        if _MEANS_MISSING.fullmatch(labels[code].casefold()):
            raise PrioError(
                f"Column {name!r} holds numbers, but its value {code} is labelled "
                f"{labels[code]!r}. List {code} or that label in `missing_codes`."
            )


def _kept_apart(labels: Mapping[str, str]) -> dict[str, str]:
    """Two codes with one label are still two levels."""
    counts = Counter(map(label_key, labels.values()))
    return {
        k: f"{text} ({k})" if counts[label_key(text)] > 1 else text for k, text in labels.items()
    }


def _listing(labels: Mapping[str, str]) -> str:
    return ", ".join(f"{code} = {text!r}" for code, text in list(labels.items())[:6])
