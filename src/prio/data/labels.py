"""What people call columns and their values. No label decides a number, or a key in a file."""

from collections.abc import Mapping

from attrs import frozen

from prio.core.frozen_map import FrozenMap
from prio.data.frames.labels import Codebooks, told_apart
from prio.data.spelling import CellValue, name_key, value_key
from prio.data.study.design import Group, Study


@frozen
class Labels:
    """Each lookup falls back on the name or the value itself. Labels are text, never markup."""

    _names: Mapping[str, str] = FrozenMap()
    _levels: Mapping[str, Mapping[str, str]] = FrozenMap()

    @classmethod
    def of(cls, study: Study, in_file: Mapping[str, str], books: Codebooks) -> "Labels":
        """The study's own, and for the rest the file's variable labels and value labels."""
        names = {name_key(name): text for name, text in told_apart(in_file).items()}
        levels = {name_key(n): told_apart(b.labels) for n, b in books.items() if not b.as_labels}
        for name, given in study.labels.items():
            for part in [given] if isinstance(given, str) else given.values():
                if isinstance(part, str):
                    names[name_key(name)] = part
                    continue
                own = {value_key(level): text for level, text in part.items()}
                if (book := books.get(name)) and book.as_labels:
                    own |= {key: own[code] for key, code in book.codes.items() if code in own}
                levels[name_key(name)] = levels.get(name_key(name), {}) | own
        return cls(FrozenMap(names), FrozenMap((k, FrozenMap(v)) for k, v in levels.items()))

    def name(self, name: str) -> str:
        """Of a column, or of an outcome."""
        return self._names.get(name_key(name), name)

    def level(self, column: str, value: CellValue) -> str:
        """Of an arm, or of any other value in a column."""
        levels, key = self._levels.get(name_key(column), {}), value_key(value)
        if levels.keys() <= {"0", "1", "yes", "no"} and key not in levels:
            key = {"0": "no", "1": "yes", "no": "0", "yes": "1"}.get(key, key)
        return levels.get(key, value_key(value) if isinstance(value, bool) else str(value))

    def has_level(self, column: str, value: CellValue) -> bool:
        return self.level(column, value) != Labels().level(column, value)

    def group(self, group: Group, between: str = ", ") -> str:
        parts = (
            f"{self.name(name)} = {' or '.join(self.level(name, value) for value in wanted)}"
            for name, wanted in group.when.items()
        )
        return between.join(parts) or "everyone"
