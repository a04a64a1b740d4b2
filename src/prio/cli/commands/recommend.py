"""`prio recommend`."""

from collections.abc import Sequence
from pathlib import Path

from prio.cli.terminal import say_exactly
from prio.core.errors import PrioError
from prio.data.encoding import Numeric, Term
from prio.data.frames.cells import find_column
from prio.data.frames.parsing import one_row_each
from prio.data.spelling import as_number
from prio.data.study.design import outcome_names
from prio.estimation.regime import checked_stage, fitted_policy
from prio.io.csv_output import csv_text
from prio.io.files import located
from prio.io.regime_file import load_regime
from prio.io.trial_file import read_patients_table


def print_recommendations(
    regime_file: Path,
    patients_file: Path,
    stage: int,
    explain: bool,
    order: Sequence[str],
    margins: Sequence[str],
) -> None:
    regime = load_regime(regime_file)
    if order or margins:
        names = outcome_names(regime.study)
        # A name may hold a comma, so a whole option is tried first.
        listed = [
            n.strip() for each in order for n in ([each] if each in names else each.split(","))
        ]
        regime = regime.with_priorities(order=listed or None, margins=_by_name(margins))
    study, index = regime.study, checked_stage(regime.study, stage) - 1
    fitted = fitted_policy(regime)
    terms = (term for groups in fitted.terms for group in groups for term in group)
    numeric = {term.column for term in (*terms, *fitted.inputs) if _held_numbers(term)}
    patients = read_patients_table(patients_file, study, numeric=numeric, books=fitted.codebooks)
    with located(patients_file.name):
        found = (
            regime.explain(patients, stage)
            if explain
            else regime.recommend(patients, stage).to_frame()
        )
        wide = one_row_each(patients, study, index)
        position = None if study.id is None else find_column(wide, study.id)
    # A first column keeps a patient with no choice from being a blank line.
    if position is None:
        found.insert(0, "row", wide.index)
    else:
        found.insert(0, str(study.id), wide.iloc[:, position], allow_duplicates=True)
    say_exactly(csv_text(found).encode())


def _by_name(margins: Sequence[str]) -> dict[str, float]:
    found = {}
    for text in margins:
        name, _, number = (part.strip() for part in text.rpartition("="))
        if not name or (margin := as_number(number)) is None or name in found:
            raise PrioError(
                f"Give each --margin once, as NAME=NUMBER such as pain=0.5, not {text!r}."
            )
        found[name] = margin
    return found


def _held_numbers(term: Term) -> bool:
    return isinstance(term, Numeric) or None not in map(
        as_number, filter(None, map(str, term.levels))
    )
