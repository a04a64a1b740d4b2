"""A formula's value for each patient. True is 1, false is 0, and NaN is missing."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from prio.core.arrays import Bools, Floats, Ints
from prio.core.errors import quoted
from prio.data.columns import Column, Rows
from prio.data.formulas.dates import Moments, clock_and_offset, days_between
from prio.data.formulas.distributions import DISTRIBUTIONS
from prio.data.formulas.operators import and_or, apply_to_numbers, equal, renamed
from prio.data.formulas.syntax import (
    Constant,
    FormulaError,
    Name,
    Node,
    Operation,
    choices_of,
    first_column,
)
from prio.data.frames.cells import looks_like_date
from prio.data.frames.labels import require_no_stray_codes
from prio.data.spelling import as_name, as_number, level_numbers, name_key, value_key, value_text


@frozen(eq=False)
class Scope:
    """The patients and columns that a formula is evaluated on.

    Attributes:
        rows: The patients, as messages name them.
        column: A column, by any spelling of its name.
        labels: A column's value labels, by each code's key.
        asked: The patients whose value is needed. Nothing is an error for the others.
        unmatched: Filled with each column and word that are compared, and are never equal.
        written: The id and the cluster, by their names' keys, with 1.1 and 1.10 as two levels.
        numbers_vetted: Whether the columns of numbers are known to hold no labelled code, such as
            99 for "unknown". The few patients of one branch could make a scale's end seem one.
        uniforms: In a scenario, each patient's uniform number for a call of a random function.
    """

    rows: Rows
    column: Callable[[str], Column]
    labels: Callable[[str], Mapping[str, str]]
    asked: Bools
    unmatched: dict[tuple[str, str], None] = field(factory=dict)
    written: dict[str, Column] = field(factory=dict)
    numbers_vetted: bool = False
    uniforms: Callable[[Operation], Floats] | None = None

    def among(self, patients: Bools) -> "Scope":
        """The same scope, in which only these of its patients need a value or can cause errors."""
        return evolve(self, asked=self.asked & patients)

    def refuse(self, node: Node, wrong: Bools, cause: str, remedy: str) -> None:
        """Raise an error at `node` if its value is `wrong` for any patient who needs it.

        The rows and the remedy are given only if the node reads a column, so that the data may be
        at fault.
        """
        wrong = wrong & self.asked
        if not wrong.any():
            return
        if self.uniforms:
            remedy = "Change the formula, or say what they get with if_else(…)."
            raise FormulaError(node.at, f"{cause} for some simulated patients. {remedy}")
        if first_column(node) is None:
            raise FormulaError(node.at, f"{cause}.")
        raise FormulaError(node.at, f"{cause} in {self.rows.name(wrong)}. {remedy}")


def evaluate(node: Node, scope: Scope) -> Column:
    """The value of a formula, or of a part of one, for each patient.

    Raises:
        FormulaError: If it cannot be worked out for a patient who needs it.
    """
    if isinstance(node, Name):
        return scope.column(node.name)
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return Column(np.zeros(len(scope.rows)), (node.value,))
        value = np.nan if node.value is None else node.value
        return Column(_finite(node, np.full(len(scope.rows), value, dtype=np.float64), scope))
    if node.name == "if_else":
        condition = truth(node.operands[0], scope)
        return _first_choice(node, [condition == 1, condition == 0], scope)
    if node.name == "coalesce":
        return _first_choice(node, [scope.asked for _ in node.operands], scope)
    if scope.uniforms and node.name == "choice":
        picks = np.floor(scope.uniforms(node) * len(node.operands))
        return _picked(node, picks.astype(np.intp), scope)
    if scope.uniforms and node.name in DISTRIBUTIONS:
        return Column(_drawn(node, scope.uniforms(node), scope))
    return Column(_operation(node, scope))


def truth(node: Node, scope: Scope) -> Floats:
    """A condition's value for each patient: 1, 0 or NaN. Any other number is refused."""
    values = _numbers(node, scope)
    other = (values != 0) & (values != 1) & ~np.isnan(values)
    scope.refuse(node, other, "This is not true or false, or 1 or 0,", "Compare it with a value.")
    return values


def require_sound_constants(node: Node) -> None:
    """Try the parts of a formula that need no data, such as 9 ** 9 ** 9, to refuse them early."""
    if first_column(node) is None:
        no_columns: dict[str, Column] = {}
        one_patient = Scope(
            rows=Rows(pd.RangeIndex(1)),
            column=lambda name: no_columns[name],
            labels=lambda _: {},
            asked=np.ones(1, dtype=bool),
        )
        evaluate(node, one_patient)
    elif isinstance(node, Operation):
        for operand in node.operands:
            require_sound_constants(operand)


def value_labels(node: Node, scope: Scope) -> Mapping[str, str]:
    """The value labels that a node's result carries: a column's own, or those of its choices.

    Raises:
        FormulaError: If two choices of an `if_else` or `coalesce` label one code differently.
    """
    if isinstance(node, Name):
        return scope.labels(node.name)
    labels: dict[str, str] = {}
    for choice in choices_of(node):
        for code, text in value_labels(choice, scope).items():
            earlier = labels.setdefault(code, text)
            if value_key(earlier) != value_key(text):
                cause = f"The code {code} is {earlier!r} in one choice, and {text!r} in another."
                raise FormulaError(node.at, f"{cause} Compare each with its own labels.")
    return labels


def _operation(node: Operation, scope: Scope) -> Floats:
    """The value of any operator or function whose result is a number, or true or false."""
    first, *others = node.operands
    if node.name == "is_missing":
        return evaluate(first, scope).missing.astype(np.float64)
    if node.name == "not":
        return 1 - truth(first, scope)
    if node.name in ("and", "or"):
        decisive = node.name == "or"
        left = truth(first, scope)
        # Where the left side settles the answer, the right cannot cause an error.
        right = truth(others[0], scope.among(left != decisive))
        return and_or(left, right, decisive=decisive)
    if node.name in ("==", "!=", "in"):
        matches = _compare(first, others[0], scope)
        for other in others[1:]:
            matches = and_or(matches, _compare(first, other, scope), decisive=True)
        return 1 - matches if node.name == "!=" else matches
    if node.name == "days_between":
        return days_between(_moments(first, scope), _moments(others[0], scope))
    return _arithmetic(node, [_numbers(operand, scope) for operand in node.operands], scope)


def _arithmetic(node: Operation, operands: list[Floats], scope: Scope) -> Floats:
    """Apply a numerical operation, refusing undefined results. A missing operand gives missing."""
    result = apply_to_numbers(node.name, operands)
    # NumPy has NaN ** 0 as 1, and NaN < 1 as false.
    known = ~np.isnan(operands).any(axis=0)
    # An infinity that comes of a zero, as in 1 / 0 or log(0), is no overflow.
    has_zero = (np.array(operands) == 0).any(axis=0)
    undefined = known & (np.isnan(result) | (np.isinf(result) & has_zero))
    cause = "This divides by zero" if node.name == "/" else f"`{node.name}` is not defined"
    remedy = (
        "Correct the cells, or say what such patients get, as in if_else(x > 0, log(x), missing)."
    )
    scope.refuse(node, undefined, cause, remedy)
    return _finite(node, np.where(known, result, np.nan), scope)


def _drawn(node: Operation, uniforms: Floats, scope: Scope) -> Floats:
    """A random function's value, by its inverse distribution function. A gap gives a gap."""
    distribution = DISTRIBUTIONS[node.name]
    parameters = np.array([_numbers(operand, scope) for operand in node.operands])
    known = ~np.isnan(parameters).any(axis=0)
    valid = known & distribution.allows(*parameters)
    invalid = known & ~valid & scope.asked
    if invalid.any():
        given = ", ".join(f"{value:.4g}" for value in parameters[:, invalid.argmax()])
        cause = f"This comes to {node.name}({given}), but {distribution.requirement}"
        raise FormulaError(node.at, cause)
    values = np.full(len(uniforms), np.nan)
    with np.errstate(all="ignore"):
        values[valid] = distribution.quantile(uniforms[valid], *parameters[:, valid])
    return _finite(node, values, scope)


def _picked(node: Operation, picks: Ints, scope: Scope) -> Column:
    """The value of `choice`: for each patient, the operand whose place is in `picks`."""
    options = [
        evaluate(operand, scope.among(picks == place))
        for place, operand in enumerate(node.operands)
    ]
    return _one_for_each_patient(options, picks)


def _one_for_each_patient(options: Sequence[Column], picks: Ints) -> Column:
    """A column in which each patient has their cell of the option whose place is in `picks`."""
    # End to end, the options share one set of levels.
    end_to_end = Column.joined(options)
    patient_count = len(picks)
    start_of_picked_option = picks * patient_count
    return end_to_end.take(start_of_picked_option + np.arange(patient_count))


def _finite(node: Node, values: Floats, scope: Scope) -> Floats:
    """Refuse an infinite value that is needed, and make those that are not needed missing."""
    scope.refuse(node, np.isinf(values), "This is too large to compute", "Correct the cells.")
    return np.where(np.isinf(values), np.nan, values)


def _first_choice(node: Operation, conditions: Sequence[Bools], scope: Scope) -> Column:
    """The value of `if_else` or `coalesce`: each patient's first open choice that is not missing.

    `conditions` has, for each choice, the patients to whom it is open.
    """
    count = len(scope.rows)
    code_of_label = {value_key(text): code for code, text in value_labels(node, scope).items()}
    none = len(conditions)
    picks = np.full(count, none)
    columns = []
    for index, (condition, choice) in enumerate(zip(conditions, choices_of(node), strict=True)):
        is_open = condition & (picks == none)
        if code_of_label:
            column = _evaluate_as_label(choice, scope.among(is_open))
        else:
            column = evaluate(choice, scope.among(is_open))
        picks[is_open & ~column.missing] = index
        # Beside a labelled column, a word stands for the code that has it as its label.
        if column.levels and not value_labels(choice, scope):
            column = renamed(column, code_of_label)
        columns.append(column)

    for_those_with_none = Column(np.full(count, np.nan))
    return _one_for_each_patient([*columns, for_those_with_none], picks)


def _evaluate_as_label(node: Node, scope: Scope) -> Column:
    """Like `evaluate`, but `true` and `false` stay words, since they may be value labels."""
    if isinstance(node, Constant) and isinstance(node.value, bool):
        return Column(np.zeros(len(scope.rows)), (node.value,))
    return evaluate(node, scope)


def _compare(left: Node, right: Node, scope: Scope) -> Floats:
    """The value of `left == right`. A word that no patient matches is noted in the scope.

    A side with value labels is compared by them, if the other side holds one.
    """
    if isinstance(left, Constant):
        left, right = right, left
    left_column = _evaluate_as_label(left, scope)
    right_column = _evaluate_as_label(right, scope)
    left_labels = value_labels(left, scope)
    right_labels = value_labels(right, scope)
    if not right_labels and _holds_a_label(right_column, left_labels):
        left_column = renamed(left_column, left_labels)
    if not left_labels and _holds_a_label(left_column, right_labels):
        right_column = renamed(right_column, right_labels)
    matches = equal(left_column, right_column)

    if not isinstance(right, Constant) or right.value is None:
        return matches
    if isinstance(left, Name) and isinstance(right.value, str) and not left_labels:
        # An id or a cluster in quotes is matched as it is written, so "1.10" is not 1.1.
        written = scope.written.get(name_key(left.name))
        wanted = as_name(right.value)
        if written and wanted:
            is_wanted = [as_name(str(level)) == wanted for level in written.levels or ()]
            matches = written.by_level(is_wanted)

    name = first_column(left)
    if name is not None and not (matches == 1).any():
        # A number that no patient has is no sign of a slip, unless the column holds only words.
        only_words = all(as_number(level) is None for level in left_column.present())
        if only_words or not isinstance(right.value, float):
            scope.unmatched[name, value_text(right.value)] = None
    return matches


def _holds_a_label(column: Column, labels: Mapping[str, str]) -> bool:
    """Whether any cell of a column of words is one of these value labels."""
    if not labels or not column.levels:
        return False
    present = column.present()
    return any(value_key(text) in present for text in labels.values())


def _numbers(node: Node, scope: Scope) -> Floats:
    """A node's value as numbers, refusing words and labelled codes such as 99 for "unknown"."""
    column = evaluate(node, scope)
    labels = value_labels(node, scope)
    is_vetted = scope.numbers_vetted and column.levels is None
    if labels and not is_vetted:
        needed = column.take(np.flatnonzero(scope.asked))
        require_no_stray_codes(first_column(node) or "", needed.present(), labels)
    if column.levels is None:
        return _finite(node, column.values, scope)
    remedy = "Correct the cells; if a value means missing, list it in `missing_codes`."
    if any(looks_like_date(str(level)) for level in column.levels):
        remedy = (
            "Dates are not numbers. For the days from one to another, write days_between(start, "
            "end), which is above 0 if `end` is the later."
        )
    return _read_levels_as(node, column, level_numbers(column.levels), "a number", remedy, scope)


def _moments(node: Node, scope: Scope) -> Moments:
    """A node's dates and times of day, refusing cells that are not ISO dates."""
    column = evaluate(node, scope).as_levels()
    moments = [clock_and_offset(str(level)) for level in column.levels or ()]
    remedy = "Write dates as 2024-12-31, since other orders of day and month are ambiguous."
    clock = _read_levels_as(node, column, [clock for clock, _ in moments], "a date", remedy, scope)
    return Moments(clock, column.by_level([offset for _, offset in moments]))


def _read_levels_as(
    node: Node,
    column: Column,
    numbers: Sequence[float | None],
    what: str,
    remedy: str,
    scope: Scope,
) -> Floats:
    """Replace each level of a node's column by its number, refusing a needed cell that has none.

    `numbers` has one for each level, or None. `what` and `remedy` go into the error.
    """
    values = column.by_level(numbers)
    unreadable = np.isnan(values) & ~column.missing & scope.asked
    if unreadable.any():
        examples = quoted(column.take(np.flatnonzero(unreadable)).present().values(), 3)
        scope.refuse(node, unreadable, f"This needs {what}, but is {examples}", remedy)
    return _finite(node, values, scope)
