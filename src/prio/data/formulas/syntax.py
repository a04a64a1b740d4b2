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
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_NOT, _COMPARING, _SIGN = 3, 4, 7
_BINDING = {
    **{"or": 1, "and": 2, "+": 5, "-": 5, "*": 6, "/": 6, "**": 8, "^": 8},
    **dict.fromkeys((*COMPARISONS, "in"), _COMPARING),
}
_CONSTANTS = {"true": True, "false": False, "missing": None}
_TOKEN = re.compile(
    r"(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?(?![\w.]))|(?P<word>[^\W\d]\w*)"
    r"|(?P<name>`[^`]*[^`\s][^`]*`)|(?P<text>\"[^\"]*\"|'[^']*')|(?P<sign>\*\*|[=!<>]=|\S)"
)
_IN_BACKTICKS = "A name with a space, a point or a sign goes in backticks, as in `week.8`."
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
    """`at` is a node's place in the text, from 0."""

    at: int
    value: CellValue | None


@frozen
class Name:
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
        start = max(0, self.at - 60)
        shown = re.sub(r"\s", " ", text[start : self.at + 30])
        caret = " " * (self.at - start) + "^"
        return PrioError(f"{what}, at character {self.at + 1}: {self}\n    {shown}\n    {caret}")


@lru_cache(limits.FORMULAS + 1)
def parse(text: str) -> Node:
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            limits.FORMULA_CHARACTERS,
            f"The formula is too long: the limit is {limits.FORMULA_CHARACTERS:,} characters. "
            "Give a part of it a name of its own under [derived].",
        )
    parser = _Parser(text)
    tree = parser.expression(0, 0)
    parser.expect("")
    # A chained comparison holds its middle twice, so nested ones double at each level.
    if next(islice(nodes(tree), limits.FORMULA_CHARACTERS, None), None):
        raise FormulaError(0, "The formula has too many operations.")
    return tree


def nodes(tree: Node, depth: int = 0) -> Iterator[Node]:
    # A long sum is parsed in a loop, but is as deep as it is long.
    _require_depth(tree.at, depth)
    yield tree
    for operand in tree.operands if isinstance(tree, Operation) else ():
        yield from nodes(operand, depth + 1)


@lru_cache(limits.FORMULAS + 1)
def names_in(text: str) -> tuple[Name, ...]:
    """Each where it first stands."""
    found: dict[str, Name] = {}
    for node in nodes(parse(text)):
        if isinstance(node, Name):
            found.setdefault(node.name, node)
    return tuple(found.values())


@frozen
class _Token:
    at: int
    kind: str
    text: str


class _Parser:
    """Precedence climbing, with the precedence of R and Python."""

    def __init__(self, text: str) -> None:
        found = [_Token(m.start(), str(m.lastgroup), m[0]) for m in _TOKEN.finditer(text)]
        self._tokens = [_Token(len(text), "sign", ""), *reversed(found)]

    @property
    def _next(self) -> str:
        return self._tokens[-1].text.lower()

    def _take(self) -> _Token:
        return self._tokens.pop() if len(self._tokens) > 1 else self._tokens[0]

    def expect(self, sign: str) -> None:
        if (token := self._take()).text != sign:
            raise _unexpected(token, repr(sign) if sign else "an operator, or the end")

    def expression(self, binding: int, depth: int) -> Node:
        """As far as the operators bind more tightly than `binding`."""
        _require_depth(self._tokens[-1].at, depth)
        left = self._operand(depth + 1)
        compared: Node | None = None
        while (strength := _BINDING.get(self._next, _COMPARING * (self._next == "not"))) > binding:
            name, at = self._next, self._take().at
            if name in ("in", "not"):
                left, compared = self._membership(left, name, at, depth + 1), None
                continue
            power = name in ("**", "^")
            right = self.expression(_SIGN if power else strength, depth + 1)
            if name in COMPARISONS and Constant(right.at, None) == right:
                raise FormulaError(
                    at, "Compared with `missing`, all is missing. Use is_missing(x)."
                )
            if name in COMPARISONS and compared is not None:
                # 18 <= age < 65 is two comparisons.
                left = Operation(at, "and", (left, Operation(at, name, (compared, right))))
            else:
                left = Operation(at, "**" if power else name, (left, right))
            compared = right if name in COMPARISONS else None
        return left

    def _membership(self, left: Node, word: str, at: int, depth: int) -> Node:
        if word == "not":
            self.expect("in")
        closing = "]" if self._next == "[" else ")"
        self.expect("[" if closing == "]" else "(")
        found = Operation(at, "in", (left, *self._listed(closing, depth)))
        return Operation(at, "not", (found,)) if word == "not" else found

    def _operand(self, depth: int) -> Node:
        word, token = self._next, self._take()
        if token.kind == "number":
            return Constant(token.at, float(word))
        if token.kind == "text":
            return Constant(token.at, token.text[1:-1])
        if token.kind == "name":
            return Name(token.at, token.text[1:-1].strip())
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
        name = token.text.lower()
        if name not in FUNCTIONS:
            hint = suggestion(name, FUNCTIONS)
            raise FormulaError(token.at, f"There is no function {token.text!r}. {hint}")
        self.expect("(")
        operands, (fewest, most) = self._listed(")", depth), FUNCTIONS[name]
        if not fewest <= len(operands) <= most:
            wanted = f"{fewest} or {'more' if most > 3 else most}" if most > fewest else fewest
            raise FormulaError(token.at, f"`{name}` takes {wanted}, not {len(operands)} values.")
        places = operands[1:] if name == "round" else ()
        if not all(isinstance(each, Constant) and each.value in range(-15, 16) for each in places):
            raise FormulaError(token.at, "`round` takes a whole number of places, up to 15.")
        return Operation(token.at, name, operands)

    def _listed(self, closing: str, depth: int) -> tuple[Node, ...]:
        found = [self.expression(0, depth)]
        while self._next == ",":
            self._take()
            found.append(self.expression(0, depth))
        self.expect(closing)
        return tuple(found)


def _unexpected(token: _Token, wanted: str) -> FormulaError:
    found = repr(token.text[:30]) if token.text else "the end"
    odd = token.kind == "word" or (token.kind == "sign" and token.text not in "()+-*/<>^,")
    hint = _HINTS.get(token.text, _IN_BACKTICKS * odd)
    return FormulaError(token.at, f"Expected {wanted}, but found {found}. {hint}".strip())


def _require_depth(at: int, depth: int) -> None:
    if depth > limits.FORMULA_DEPTH:
        raise FormulaError(
            at,
            f"The formula nests too deep: the limit is {limits.FORMULA_DEPTH} operations within "
            "each other. Give a part of it a name of its own under [derived].",
        )
