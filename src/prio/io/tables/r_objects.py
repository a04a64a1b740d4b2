"""The objects in one of R's files, as a tree. Functions in it are parsed, and never run.

rdata parses the format. It stops at some things that any workspace may hold, such as a raw vector
or a function of base R's, so its parser is extended here to pass over them. That parser is
private, which is why one minor release of rdata is required.
"""

import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from rdata.parser import CharFlags, RObject, RObjectType
from rdata.parser._ascii import ParserASCII
from rdata.parser._binary import ParserBinary
from rdata.parser._parser import BYTECODE_SPECIAL_SET, Parser
from rdata.parser._xdr import ParserXDR

# None stands for every kind of NA.
Item: TypeAlias = str | float | None

_NUMBERS = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)
# R itself reads what is marked as Latin-1 as Windows-1252.
_MARKED = {CharFlags.UTF8.value: "utf-8", CharFlags.LATIN1.value: "cp1252"}
_RAW, _WEAK_REFERENCE = RObjectType.RAW.value, RObjectType.WEAKREF.value
_IN_BYTECODE = {each.value for each in BYTECODE_SPECIAL_SET}
# For each type that rdata lacks, one that is laid out like it, once a raw vector's bytes are read.
_STAND_INS = {
    _RAW: RObjectType.S4,
    _WEAK_REFERENCE: RObjectType.S4,
    247: RObjectType.NAMESPACE,  # An object that is kept elsewhere.
    248: RObjectType.NAMESPACE,  # An attached package.
    250: RObjectType.GLOBALENV,  # Base R's namespace.
    252: RObjectType.GLOBALENV,  # An argument that is not yet evaluated.
}
# A workspace is a linked list, which rdata follows by recursion.
_DEEPEST = 100_000


class _Tolerant(Parser):
    _put_back: int | None = None

    def parse_int(self) -> int:
        number, self._put_back = self._put_back, None
        return super().parse_int() if number is None else number

    def skip_bytes(self, count: int) -> None:
        self.parse_string(count)

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int in _IN_BYTECODE:
            return super().parse_R_object(references, bytecode_rep_list, info_int)
        flags = self.parse_int()
        kind = flags & 0xFF
        if kind == _RAW:
            self.skip_bytes(self.parse_int())
        if kind == _WEAK_REFERENCE:
            references.append(references[-1])
        self._put_back = flags - kind + _STAND_INS[kind].value if kind in _STAND_INS else flags
        # A function inside another's bytecode starts afresh, where rdata would carry on.
        return super().parse_R_object(references)


class _Portable(_Tolerant, ParserXDR):
    pass


class _Native(_Tolerant, ParserBinary):
    pass


class _Ascii(_Tolerant, ParserASCII):
    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            int(self._readline(), 16)

    def parse_double_array(self) -> NDArray[np.float64]:
        """With `ascii = NA`, R writes these in hexadecimal."""
        lines = [self._readline().replace("NA", "nan") for _ in range(self.parse_int())]
        return np.array([float.fromhex(line) if "x" in line else float(line) for line in lines])


_PARSERS: dict[bytes, type[_Portable | _Native | _Ascii]] = {
    b"X": _Portable,
    b"B": _Native,
    b"A": _Ascii,
}


class Node:
    """An object's attributes and items, however R chose to store them."""

    def __init__(self, stored: RObject, encodings: Sequence[str]) -> None:
        self._encodings, self._recipe, attributes = encodings, "", stored.attributes
        # R stores 1:n, and numbers turned into text, as recipes; and it wraps what it has sorted.
        while stored.info.type is RObjectType.ALTREP and not self._recipe:
            about, stored, inner = stored.value
            attributes = attributes or inner
            self._recipe = self._name(about.value[0])
            if self._recipe.startswith("wrap_"):
                self._recipe, stored = "", stored.value[0]
        self._stored, self._attributes = stored, self._named(attributes)

    def members(self) -> list[tuple[str, "Node"]]:
        """A list's or a workspace's objects, with their names."""
        named: list[tuple[Item, RObject]] = list(self._named(self._stored).items())
        if self._stored.info.type is RObjectType.VEC:
            named = list(zip(self.attribute("names"), self._stored.value, strict=False))
        return [(str(name or ""), Node(each, self._encodings)) for name, each in named]

    def part(self, name: str) -> "Node | None":
        """An attribute."""
        stored = self._attributes.get(name)
        return Node(stored, self._encodings) if stored else None

    def attribute(self, name: str) -> list[Item]:
        part = self.part(name)
        return part.items() if part else []

    def size(self) -> int | None:
        """None unless this is a vector of numbers or text."""
        if self._recipe == "deferred_string":
            return Node(self._stored.value[0], ()).size()
        if self._recipe in ("compact_intseq", "compact_realseq"):
            return int(self._stored.value[0])
        plain = self._stored.info.type in (*_NUMBERS, RObjectType.STR) and not self._recipe
        return len(self._stored.value) if plain else None

    def items(self) -> list[Item]:
        stored = self._stored.value
        if self.size() is None:
            return []
        if self._recipe == "deferred_string":
            return [None if n is None else f"{n:.15g}" for n in Node(stored[0], ()).items()]
        if self._recipe:
            count, first, step = map(int, stored)
            return list(range(first, first + count * step, step))
        if self._stored.info.type is RObjectType.STR:
            return [None if each.value is None else self._text(each) for each in stored]
        if "integer64" in self.attribute("class"):
            return [None if n == -(2**63) else n for n in stored.view(np.int64).tolist()]
        return [None if number != number else number for number in stored.tolist()]

    def _named(self, link: RObject | None) -> dict[str, RObject]:
        found = {}
        while link is not None and link.info.type is RObjectType.LIST and link.tag is not None:
            found[self._name(link.tag)] = link.value[0]
            link = link.value[1]
        return found

    def _name(self, symbol: RObject) -> str:
        return self._text((symbol.referenced_object or symbol).value)

    def _text(self, string: RObject) -> str:
        content: bytes = string.value
        marked = [encoding for flag, encoding in _MARKED.items() if string.info.gp & flag]
        for encoding in (*marked, *self._encodings):
            with suppress(UnicodeError, LookupError):
                return content.decode(encoding)
        return content.decode("latin-1")


def parse(content: bytes, start: int, encoding: str | None) -> Node:
    """`start` is where the letter that names the layout is. `encoding` is for unmarked text."""
    sys.setrecursionlimit(max(_DEEPEST, sys.getrecursionlimit()))
    body = memoryview(content)[content.index(b"\n", start) + 1 :]
    # rdata's own expansion of recipes has no limit, and cuts n:1 short.
    parser = _PARSERS[content[start : start + 1]](
        body, expand_altrep=False, altrep_constructor_dict={}
    )
    parsed = parser.parse_all()
    parser.check_complete()
    # Version 2 of the format does not record its computer's encoding.
    return Node(parsed.object, [encoding or parsed.extra.encoding or "utf-8", "utf-8", "cp1252"])
