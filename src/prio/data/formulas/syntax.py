"""A formula's text as a tree."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import TypeAlias

from attrs import frozen

from prio.core.errors import PrioError, suggestion
from prio.data import limits
from prio.data.spelling import CellValue

# Each with its fewest and most arguments.
FUNCTIONS = {
    **dict.fromkeys(("abs", "sqrt", "log", "log10", "exp", "floor", "ceil", "is_missing"), (1, 1)),
    **dict.fromkeys(("min", "max", "coalesce"), (2, math.inf)),
    "round": (1, 2),
    "if_else": (3, 3),
    "days_between": (2, 2),
}
# Likewise, those that only [scenario] and [losses] may call.
RANDOM_FUNCTIONS = {
    **dict.fromkeys(("normal", "uniform", "weibull"), (2, 2)),
    **dict.fromkeys(("bernoulli", "exponential", "poisson"), (1, 1)),
    "choice": (2, math.inf),
}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# How tightly each operator binds, from the loosest. A `not` between two values begins `not in`.
_NOT = 3
_COMPARING = 4
_SIGN = 7
_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys((*COMPARISONS, "in", "not"), _COMPARING),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    **dict.fromkeys(("**", "^"), 8),
}
# Enough for a study's derived columns and its scenario, with and without random functions.
_CACHED_FORMULAS = 4 * limits.FORMULAS
_CONSTANTS = {"true": True, "false": False, "missing": None}
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.]))"
    r"|(?P<word>[^\W\d]\w*)"
    # Between quotes or backticks, the mark itself is written twice, as in SQL. The look-ahead
    # refuses a name that is empty or only spaces.
    r"|(?P<name>`(?!\s*`(?!`))([^`]|``)+`)"
    r"|(?P<text>\"([^\"]|\"\")*\"|'([^']|'')*')"
    r"|(?P<sign>\*\*|[=!<>]=|\S)"
)
_IN_BACKTICKS = "A name with a space, a point or a sign goes in backticks, as in `week.8`."
# What to tell a user who wrote the syntax of another language.
_HINTS = {
    "=": "To compare, write ==.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    **dict.fromkeys("!~", "Write `not`."),
    "%": "Write a share as 0.5, and a test of membership as x in (1, 2).",
    ".": f"Formulas have no attributes. {_IN_BACKTICKS}",
    "[": "Formulas have no indexing. A list follows `in`, as in x in (1, 2).",
    "if": "Write if_else(condition, then, otherwise).",
    **dict.fromkeys("\"'`", "It is not closed."),
    **dict.fromkeys("“”‘’", 'Use straight quotes (").'),
}


@frozen
class Constant:
    """A number, text, true, false, or None for `missing`.

    In every node, `at` is its place in the formula's text, from 0.
    """

    at: int
    value: CellValue | None


@frozen
class Name:
    """A column's name in a formula."""

    at: int
    name: str


@frozen
class Operation:
    """An operator or a function. A sign before a number is `0 - x`."""

    at: int
    name: str
    operands: tuple["Node", ...]


Node: TypeAlias = Constant | Name | Operation


class FormulaError(PrioError):
    """What is wrong at one place. `pointing` gives the error that users see."""

    def __init__(self, at: int, cause: str) -> None:
        super().__init__(cause)
        self.at = at

    def pointing(self, what: str, text: str) -> PrioError:
        """The error for users, which shows the formula's `text` with a caret under the fault.

        `what` says which formula it is.
        """
        start = max(0, self.at - 60)
        shown = re.sub(r"\s", " ", text[start : self.at + 30])
        caret = " " * (self.at - start) + "^"
        return PrioError(f"{what}, at character {self.at + 1}: {self}\n    {shown}\n    {caret}")


@lru_cache(_CACHED_FORMULAS)
def parse(
    text: str, most_characters: int = limits.FORMULA_CHARACTERS, *, random: bool = False
) -> Node:
    """Turn a formula's text into a tree of nodes. With `random`, it may call random functions.

    Raises:
        FormulaError: If the syntax is wrong, or the formula is too long or too deep.
    """
    if len(text) > most_characters:
        raise FormulaError(
            most_characters,
            f"The formula is too long: the limit is {most_characters:,} characters. "
            "Give a part of it a name of its own under [derived].",
        )
    parser = _Parser(text, random=random)
    tree = parser.expression(0, 0)
    parser.expect("")
    # A chained comparison holds its middle twice, so nested ones double at each level.
    if next(islice(nodes(tree), most_characters, None), None):
        raise FormulaError(0, "The formula has too many operations.")
    return tree


def nodes(tree: Node, depth: int = 0) -> Iterator[Node]:
    """Every node of a tree, each before its operands. A tree that is too deep is refused."""
    # A long sum is parsed in a loop, but is as deep as it is long.
    _require_depth(tree.at, depth)
    yield tree
    if isinstance(tree, Operation):
        for operand in tree.operands:
            yield from nodes(operand, depth + 1)


@lru_cache(_CACHED_FORMULAS)
def names_in(text: str) -> tuple[Name, ...]:
    """The columns that a formula reads, each at the place where it first stands."""
    first_uses: dict[str, Name] = {}
    for node in nodes(parse(text, random=True)):
        if isinstance(node, Name):
            first_uses.setdefault(node.name, node)
    return tuple(first_uses.values())


def first_column(tree: Node) -> str | None:
    """The name of the first column that a node reads, or None if it needs no data."""
    return next((node.name for node in nodes(tree) if isinstance(node, Name)), None)


def choices_of(node: Node) -> tuple[Node, ...]:
    """The values that an `if_else` or a `coalesce` chooses among. Other nodes have none."""
    if isinstance(node, Operation) and node.name == "if_else":
        return node.operands[1:]
    if isinstance(node, Operation) and node.name == "coalesce":
        return node.operands
    return ()


def is_truth(node: Node) -> bool:
    """Whether a formula gives true or false, whatever the data."""
    if not isinstance(node, Operation):
        return isinstance(node, Constant) and isinstance(node.value, bool | None)
    if choices := choices_of(node):
        return all(is_truth(choice) for choice in choices)
    return node.name in (*COMPARISONS, "and", "or", "not", "in", "is_missing", "bernoulli")


def is_plain_name(name: str) -> bool:
    """Whether a column's name can stand in a formula without backticks."""
    token = _TOKEN.fullmatch(name)
    is_reserved = name.lower() in _BINDING or name.lower() in _CONSTANTS
    return token is not None and token.lastgroup == "word" and not is_reserved


@frozen
class _Token:
    """One piece of a formula's text. `kind` names the group of `_TOKEN` that it matched."""

    at: int
    kind: str
    text: str


class _Parser:
    """Reads a formula's tokens into a tree, by precedence climbing.

    The precedence is that of R and Python. `depth` counts the nesting so far, which has a limit.
    """

    def __init__(self, text: str, *, random: bool) -> None:
        self._functions = FUNCTIONS | RANDOM_FUNCTIONS if random else FUNCTIONS
        tokens = [
            _Token(match.start(), str(match.lastgroup), match[0]) for match in _TOKEN.finditer(text)
        ]
        # A stack with the next token on top. At its bottom, an empty token marks the end.
        self._tokens = [_Token(len(text), "sign", ""), *reversed(tokens)]

    @property
    def _next(self) -> str:
        """The next token's text in lower case, without consuming it. It is empty at the end."""
        return self._tokens[-1].text.lower()

    def _take(self) -> _Token:
        """Consume the next token and return it. The token that marks the end is never used up."""
        return self._tokens.pop() if len(self._tokens) > 1 else self._tokens[0]

    def expect(self, sign: str) -> None:
        """Consume the next token, which must be `sign`. An empty sign is the formula's end."""
        token = self._take()
        if token.text != sign:
            raise _unexpected(token, repr(sign) if sign else "an operator, or the end")

    def expression(self, binding: int, depth: int) -> Node:
        """Parse an expression, for as long as its operators bind more tightly than `binding`."""
        _require_depth(self._tokens[-1].at, depth)
        left = self._operand(depth + 1)
        # The right side of the last operator, if that was a comparison.
        compared: Node | None = None
        while _BINDING.get(self._next, 0) > binding:
            name = self._next
            at = self._take().at
            if name in ("in", "not"):
                left = self._membership(left, name, at, depth + 1)
                compared = None
            elif name in COMPARISONS:
                right = self.expression(_COMPARING, depth + 1)
                left = _comparison(at, name, left, right, compared)
                compared = right
            elif name in ("**", "^"):
                # Powers group from the right, and an exponent may have a sign.
                left = Operation(at, "**", (left, self.expression(_SIGN, depth + 1)))
                compared = None
            else:
                left = Operation(at, name, (left, self.expression(_BINDING[name], depth + 1)))
                compared = None
        return left

    def _membership(self, left: Node, word: str, at: int, depth: int) -> Node:
        """Parse the rest of `left in (…)` or `left not in (…)`, after its first `word`."""
        if word == "not":
            self.expect("in")
        opening, closing = ("[", "]") if self._next == "[" else ("(", ")")
        self.expect(opening)
        is_member = Operation(at, "in", (left, *self._listed(closing, depth)))
        return Operation(at, "not", (is_member,)) if word == "not" else is_member

    def _operand(self, depth: int) -> Node:
        """Parse one value: a constant, column, call or bracket, with any sign or `not` in front."""
        word = self._next
        token = self._take()
        if token.kind == "number":
            return Constant(token.at, float(word))
        if token.kind == "text":
            return Constant(token.at, _unquoted(token.text))
        if token.kind == "name":
            return Name(token.at, _unquoted(token.text).strip())
        if word in _CONSTANTS:
            return Constant(token.at, _CONSTANTS[word])
        if word == "not":
            return Operation(token.at, word, (self.expression(_NOT, depth),))
        if word in ("-", "+"):
            operand = self.expression(_SIGN, depth)
            if isinstance(operand, Constant) and isinstance(operand.value, float):
                return Constant(token.at, -operand.value if word == "-" else operand.value)
            return Operation(token.at, word, (Constant(token.at, 0.0), operand))
        if word == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if token.kind != "word" or word in _BINDING:
            raise _unexpected(token, "a column, a number or text in quotes")
        return self._call(token, depth) if self._next == "(" else Name(token.at, token.text)

    def _call(self, token: _Token, depth: int) -> Node:
        """Parse the arguments of the function that `token` names, which must be a known one."""
        name = token.text.lower()
        if name in RANDOM_FUNCTIONS and name not in self._functions:
            cause = f"`{name}` draws at random, which only [scenario] and [losses] may do."
            raise FormulaError(token.at, cause)
        if name not in self._functions:
            hint = suggestion(name, self._functions)
            raise FormulaError(token.at, f"There is no function {token.text!r}. {hint}")
        self.expect("(")
        operands = self._listed(")", depth)
        _require_arguments(token.at, name, operands)
        return Operation(token.at, name, operands)

    def _listed(self, closing: str, depth: int) -> tuple[Node, ...]:
        """Parse one or more expressions with commas between them, and the `closing` bracket."""
        items = [self.expression(0, depth)]
        while self._next == ",":
            self._take()
            items.append(self.expression(0, depth))
        self.expect(closing)
        return tuple(items)


def _unquoted(text: str) -> str:
    """What stands between a token's quotes or backticks, where a doubled mark is a single one."""
    mark = text[0]
    return text[1:-1].replace(2 * mark, mark)


def _comparison(at: int, name: str, left: Node, right: Node, middle: Node | None) -> Node:
    """The node for a comparison, which may continue a chain such as 18 <= age < 65.

    In a chain, `left` is the comparison so far, and `middle` is the value that it ended with.
    """
    if isinstance(right, Constant) and right.value is None:
        raise FormulaError(at, "Compared with `missing`, all is missing. Use is_missing(x).")
    if middle is None:
        return Operation(at, name, (left, right))
    return Operation(at, "and", (left, Operation(at, name, (middle, right))))


def _require_arguments(at: int, function: str, operands: tuple[Node, ...]) -> None:
    """Refuse a call with too few or too many values, or a `round` to places that are not fixed."""
    fewest, most = (FUNCTIONS | RANDOM_FUNCTIONS)[function]
    if not fewest <= len(operands) <= most:
        if most == fewest:
            wanted = f"{fewest}"
        elif most == math.inf:
            wanted = f"{fewest} or more"
        else:
            wanted = f"{fewest} or {most}"
        raise FormulaError(at, f"`{function}` takes {wanted}, not {len(operands)} values.")
    if function == "round" and len(operands) == 2:
        places = operands[1]
        if not (isinstance(places, Constant) and places.value in range(-15, 16)):
            raise FormulaError(at, "`round` takes a whole number of places, up to 15.")


def _unexpected(token: _Token, wanted: str) -> FormulaError:
    """The error for a token that is out of place, with a hint at what the user may have meant."""
    shown = repr(token.text[:30]) if token.text else "the end"
    is_unknown_sign = token.kind == "sign" and token.text not in "()+-*/<>^,"
    may_continue_a_name = token.kind == "word" or is_unknown_sign
    hint = _HINTS.get(token.text, _IN_BACKTICKS if may_continue_a_name else "")
    return FormulaError(token.at, f"Expected {wanted}, but found {shown}. {hint}".strip())


def _require_depth(at: int, depth: int) -> None:
    """Refuse a formula that nests too deep, before it can exhaust Python's stack."""
    if depth > limits.FORMULA_DEPTH:
        raise FormulaError(
            at,
            f"The formula nests too deep: the limit is {limits.FORMULA_DEPTH} operations within "
            "each other. Give a part of it a name of its own under [derived].",
        )
