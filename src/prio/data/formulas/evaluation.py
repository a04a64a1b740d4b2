"""A formula's value for each patient. True is 1, false is 0, and NaN is missing."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import reduce

import numpy as np
import pandas as pd
from attrs import evolve, field, frozen

from prio.core.arrays import Bools, Floats
from prio.core.errors import quoted
from prio.data.columns import Column, Rows
from prio.data.formulas.syntax import (
    COMPARISONS,
    Constant,
    FormulaError,
    Name,
    Node,
    Operation,
    nodes,
)
from prio.data.frames.labels import require_no_stray_codes
from prio.data.spelling import (
    BIT_OF,
    as_name,
    as_number,
    level_numbers,
    name_key,
    value_key,
    value_text,
)


def _power(base: Floats, exponent: Floats) -> Floats:
    """On some processors NumPy's power rounds a square differently from R and pandas."""
    return np.where(exponent == 2, np.square(base), np.power(base, exponent))


_ON_NUMBERS: dict[str, Callable[..., Floats]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": _power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{name: getattr(np, name) for name in ("abs", "sqrt", "log", "log10", "exp", "floor", "ceil")},
    **{"min": np.minimum, "max": np.maximum},
}


@frozen(eq=False)
class Scope:
    """What a formula is evaluated in.

    Attributes:
        column: A column, by any spelling of its name.
        labels: A column's value labels, by each code's key.
        asked: The patients whose value is needed. Nothing is an error for the others.
        unmatched: Filled with each column and word that are compared, and are never equal.
        written: The id and the cluster, by their names' keys, with 1.1 and 1.10 as two levels.
    """

    rows: Rows
    column: Callable[[str], Column]
    labels: Callable[[str], Mapping[str, str]]
    asked: Bools
    unmatched: dict[tuple[str, str], None] = field(factory=dict)
    written: dict[str, Column] = field(factory=dict)

    def among(self, patients: Bools) -> "Scope":
        return evolve(self, asked=self.asked & patients)

    def refuse(self, node: Node, wrong: Bools, cause: str, remedy: str) -> None:
        if (wrong := wrong & self.asked).any():
            named = any(isinstance(each, Name) for each in nodes(node))
            where = f" in {self.rows.name(wrong)}" * named
            raise FormulaError(node.at, f"{cause}{where}. {remedy * named}".strip())


def evaluate(node: Node, scope: Scope) -> Column:
    if isinstance(node, Name):
        return scope.column(node.name)
    if isinstance(node, Constant):
        if isinstance(node.value, str):
            return Column(np.zeros(len(scope.rows)), (node.value,))
        value = np.nan if node.value is None else node.value
        return Column(_finite(node, np.full(len(scope.rows), value, dtype=np.float64), scope))
    if node.name == "if_else":
        condition = truth(node.operands[0], scope)
        return _chosen(node, [condition == 1, condition == 0], scope)
    if node.name == "coalesce":
        return _chosen(node, [scope.asked] * len(node.operands), scope)
    return Column(_number_of(node, scope))


def truth(node: Node, scope: Scope) -> Floats:
    values = _numbers(node, scope)
    other = (values != 0) & (values != 1) & ~np.isnan(values)
    scope.refuse(node, other, "This is not true or false, or 1 or 0,", "Compare it with a value.")
    return values


def is_truth(node: Node) -> bool:
    """Whether a formula gives true or false, whatever the data."""
    if not isinstance(node, Operation):
        return isinstance(node, Constant) and isinstance(node.value, bool | None)
    if choices := _choices(node):
        return all(map(is_truth, choices))
    return node.name in (*COMPARISONS, "and", "or", "not", "in", "is_missing")


def require_sound_constants(node: Node) -> None:
    """What needs no data, such as 9 ** 9 ** 9, is tried before there is any."""
    if not any(isinstance(each, Name) for each in nodes(node)):
        one = np.ones(1, dtype=bool)
        evaluate(
            node, Scope(Rows(pd.RangeIndex(1)), dict[str, Column]().__getitem__, lambda _: {}, one)
        )
    elif isinstance(node, Operation):
        for operand in node.operands:
            require_sound_constants(operand)


def equal(left: Column, right: Column) -> Floats:
    """As cells are everywhere: letter case is ignored, and yes and true are 1."""
    words: dict[str, int] = {}
    same = (_comparable(left, words) == _comparable(right, words)).all(axis=0)
    return np.where(left.missing | right.missing, np.nan, same)


def _number_of(node: Operation, scope: Scope) -> Floats:
    first, *others = node.operands
    if node.name == "is_missing":
        return evaluate(first, scope).missing.astype(np.float64)
    if node.name == "not":
        return 1 - truth(first, scope)
    if node.name in ("and", "or"):
        decisive, left = node.name == "or", truth(first, scope)
        return _either(decisive, left, truth(others[0], scope.among(left != decisive)))
    if node.name in ("==", "!=", "in"):
        matches = (_equal(first, other, scope) for other in others)
        found = reduce(lambda left, right: _either(True, left, right), matches)
        return 1 - found if node.name == "!=" else found
    if node.name == "days_between":
        return _days(others[0], scope) - _days(first, scope)
    operands = [_numbers(each, scope) for each in node.operands]
    with np.errstate(all="ignore"):
        if node.name == "round":
            result = np.round(operands[0], int(operands[1].max(initial=-15)) if others else 0)
        else:
            function = _ON_NUMBERS[node.name]
            result = reduce(function, operands) if others else function(operands[0])
    # NumPy has NaN ** 0 as 1, and NaN < 1 as false.
    known = ~np.isnan(operands).any(axis=0)
    undefined = known & (np.isnan(result) | (np.isinf(result) & (np.array(operands) == 0).any(0)))
    remedy = (
        "Correct the cells, or say what such patients get, as in if_else(x > 0, log(x), missing)."
    )
    cause = "This divides by zero" if node.name == "/" else f"`{node.name}` is not defined"
    scope.refuse(node, undefined, cause, remedy)
    return _finite(node, np.where(known, result, np.nan), scope)


def _finite(node: Node, values: Floats, scope: Scope) -> Floats:
    scope.refuse(node, np.isinf(values), "This is too large to compute", "Correct the cells.")
    return np.where(np.isinf(values), np.nan, values)


def _either(decisive: bool, left: Floats, right: Floats) -> Floats:
    """As in R and SQL, one side decides where the other could not change the answer."""
    unknown = np.where(np.isnan(left) | np.isnan(right), np.nan, not decisive)
    return np.where((left == decisive) | (right == decisive), decisive, unknown)


def value_labels(node: Node, scope: Scope) -> Mapping[str, str]:
    """Those of a column, or of the columns that a choice is among."""
    if isinstance(node, Name):
        return scope.labels(node.name)
    found: dict[str, str] = {}
    for choice in _choices(node):
        for code, text in value_labels(choice, scope).items():
            if value_key(found.setdefault(code, text)) != value_key(text):
                cause = (
                    f"The code {code} is {found[code]!r} in one choice, and {text!r} in another."
                )
                raise FormulaError(node.at, f"{cause} Compare each with its own labels.")
    return found


def _choices(node: Node) -> tuple[Node, ...]:
    if isinstance(node, Operation) and node.name in ("if_else", "coalesce"):
        return node.operands[node.name == "if_else" :]
    return ()


def _chosen(node: Operation, conditions: Sequence[Bools], scope: Scope) -> Column:
    """For each patient, the first choice that is open to them and is not missing."""
    count, parts = len(scope.rows), []
    codes = {value_key(text): code for code, text in value_labels(node, scope).items()}
    picks = np.full(count, -1)
    for condition, choice in zip(conditions, _choices(node), strict=True):
        open_ = condition & (picks < 0)
        part = (_operand if codes else evaluate)(choice, scope.among(open_))
        in_words = part.levels and not value_labels(choice, scope)
        parts.append(renamed(part, codes) if in_words else part)
        picks[open_ & ~part.missing] = len(parts) - 1
    joined = Column.joined([*parts, Column(np.full(count, np.nan))])
    return joined.take(picks % (len(parts) + 1) * count + np.arange(count))


def _operand(node: Node, scope: Scope) -> Column:
    """True and false are words here, since they may be value labels."""
    if isinstance(node, Constant) and isinstance(node.value, bool):
        return Column(np.zeros(len(scope.rows)), (node.value,))
    return evaluate(node, scope)


def renamed(column: Column, names: Mapping[str, str]) -> Column:
    coded = column.as_levels()
    return Column(coded.values, tuple(names.get(value_key(x), x) for x in coded.levels or ()))


def _equal(left: Node, right: Node, scope: Scope) -> Floats:
    """A side with value labels is compared by them, if the other side holds one."""
    if isinstance(left, Constant):
        left, right = right, left
    sides = [_operand(left, scope), _operand(right, scope)]
    labels = [value_labels(left, scope), value_labels(right, scope)]
    for own, other in ((0, 1), (1, 0)):
        words = sides[other].present() if labels[own] and sides[other].levels else {}
        if not labels[other] and words.keys() & map(value_key, labels[own].values()):
            sides[own] = renamed(sides[own], labels[own])
    found, names = equal(*sides), [each.name for each in nodes(left) if isinstance(each, Name)]
    if isinstance(left, Name) and isinstance(right, Constant) and isinstance(right.value, str):
        written, wanted = scope.written.get(name_key(left.name)), as_name(right.value)
        if written and wanted and not labels[0]:
            found = written.by_level([as_name(str(x)) == wanted for x in written.levels or ()])
    if names and isinstance(right, Constant) and right.value is not None and not (found == 1).any():
        in_words = all(as_number(level) is None for level in sides[0].present())
        if in_words or not isinstance(right.value, float):
            scope.unmatched[names[0], value_text(right.value)] = None
    return found


def _comparable(column: Column, words: dict[str, int]) -> Floats:
    """(2, patients): a number stands for itself, and each word has a number in the second row."""
    if column.levels is None:
        return np.array([column.values, np.zeros(len(column.values))])
    keys = [BIT_OF.get(key, key) for key in map(value_key, column.levels)]
    pairs = [
        (0, words.setdefault(key, len(words) + 1))
        if (number := as_number(key)) is None or value_key(number) != key
        else (number, 0)
        for key in keys
    ]
    return np.array([column.by_level([pair[row] for pair in pairs]) for row in (0, 1)])


def _numbers(node: Node, scope: Scope) -> Floats:
    column = evaluate(node, scope)
    if labels := value_labels(node, scope):
        name = next(each.name for each in nodes(node) if isinstance(each, Name))
        require_no_stray_codes(name, column.take(np.flatnonzero(scope.asked)).present(), labels)
    if column.levels is None:
        return _finite(node, column.values, scope)
    remedy = "Correct the cells; if a value means missing, list it in `missing_codes`."
    return _parsed(node, column, level_numbers(column.levels), "a number", remedy, scope)


def _days(node: Node, scope: Scope) -> Floats:
    column = evaluate(node, scope).as_levels()
    days = [_day(str(level)) for level in column.levels or ()]
    remedy = "Write dates as 2024-12-31, since other orders of day and month are ambiguous."
    return _parsed(node, column, days, "a date", remedy, scope)


def _day(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text if "-" in text else "")
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86_400


def _parsed(
    node: Node, column: Column, read: Sequence[float | None], what: str, remedy: str, scope: Scope
) -> Floats:
    values = column.by_level(read)
    if (wrong := np.isnan(values) & ~column.missing & scope.asked).any():
        found = quoted(column.take(np.flatnonzero(wrong)).present().values(), 3)
        scope.refuse(node, wrong, f"This needs {what}, but is {found}", remedy)
    return _finite(node, values, scope)
