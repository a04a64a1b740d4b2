"""Which columns a study's formulas are made of, and when each of them is known."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter

from attrs import frozen

from prio.core.errors import PrioError, quoted
from prio.data.formulas.evaluation import require_sound_constants
from prio.data.formulas.syntax import Constant, FormulaError, names_in, nodes, parse
from prio.data.spelling import name_key

OUTCOME = "an outcome"
LOOKS_AHEAD = " One of those looks ahead, which would bias every result."


@frozen
class Use:
    """A column's role, and the time by which that needs it.

    Attributes:
        time: 0 is baseline, 1 the first treatment, 2 the second stage's covariates, and so on.
    """

    name: str
    role: str
    time: int
    in_history: bool = False


@contextmanager
def pointed_at(name: str | None, text: str) -> Iterator[None]:
    """Show an error's place in a derived column's formula, or with no name, in `keep`."""
    try:
        yield
    except FormulaError as error:
        what = "`keep`" if name is None else f"The formula for {name!r}"
        raise error.pointing(what, text) from error


def formula_for(derived: Mapping[str, str], name: str) -> str | None:
    return next((text for own, text in derived.items() if name_key(own) == name_key(name)), None)


def inputs_of(text: str | None) -> list[str]:
    return [each.name for each in names_in(text)] if text else []


def words_of(text: str | None) -> list[str]:
    """The text in quotes."""
    constants = (each for each in nodes(parse(text or "0")) if isinstance(each, Constant))
    return [each.value for each in constants if isinstance(each.value, str)]


def made_of(derived: Mapping[str, str], names: Iterable[str]) -> list[str]:
    """These columns and all that they are made of, once each, with inputs before their results."""
    formulas = {name_key(name): text for name, text in derived.items()}
    names = list(names)
    spelling, found = {name_key(name): name for name in reversed(names)}, dict[str, str]()

    def visit(name: str) -> None:
        if (key := name_key(name)) not in found:
            for each in inputs_of(formulas.get(key)):
                visit(each)
            found[key] = spelling.get(key, name)

    for name in names:
        visit(name)
    return list(found.values())


def sources_of(derived: Mapping[str, str], names: Iterable[str]) -> tuple[str, ...]:
    """The data's own columns that these are, or are made of."""
    return tuple(name for name in made_of(derived, names) if formula_for(derived, name) is None)


def definition(derived: Mapping[str, str], text: str) -> str:
    """A formula with all those that it rests on, whatever their spacing and letter case."""
    parts = (formula_for(derived, name) or "" for name in made_of(derived, inputs_of(text)))
    return "".join(";".join([text, *parts]).casefold().split())


def check_formulas(derived: Mapping[str, str], keep: str | None) -> None:
    for name, text in [*derived.items(), *([] if keep is None else [(None, keep)])]:
        with pointed_at(name, text):
            require_sound_constants(parse(text))
    inputs = {name_key(name): map(name_key, inputs_of(text)) for name, text in derived.items()}
    if len(inputs) < len(derived):
        raise PrioError("Two names under `derived` differ only in letter case or spaces.")
    try:
        TopologicalSorter(inputs).prepare()
    except CycleError as error:
        raise PrioError(
            f"The formulas go in a circle: {' needs '.join(map(repr, error.args[1][::-1]))}. A "
            "derived column needs a name of its own, and cannot replace one of the data's."
        ) from error


def require_no_looking_ahead(derived: Mapping[str, str], keep: str | None, uses: list[Use]) -> None:
    """A derived column is known only once all its inputs are."""
    known = {name_key(use.name): use for use in sorted(uses, key=lambda use: -use.time)}
    asking = [(f"{u.name!r} is {u.role}, but", u.time, formula_for(derived, u.name)) for u in uses]
    for who, time, text in [
        ("`keep` may use only what is known at baseline, but", 0, keep),
        *asking,
    ]:
        for name in made_of(derived, inputs_of(text)):
            if (use := known.get(name_key(name))) and use.time > time:
                raise PrioError(
                    f"{who} it is made of {name!r}, which is known only later, as {use.role}. "
                    "Looking ahead would bias every result. Use what was known by then."
                )
    for use in (each for each in uses if each.role == OUTCOME):
        if cause := known_early(derived, keep, use, used_before(uses, 1)):
            raise PrioError(cause + LOOKS_AHEAD)


def used_before(uses: Iterable[Use], time: int) -> list[Use]:
    """The covariates and `when` columns. One column of cells may hold every stage's treatment."""
    return [use for use in uses if use.time < time and use.in_history]


def known_early(
    derived: Mapping[str, str], keep: str | None, use: Use, earlier: Iterable[Use]
) -> str | None:
    """Where all the inputs of a derived column serve before its time, a sentence that says so."""
    serving = {f"{each.name!r}, {each.role}": [each.name] for each in earlier}
    users = {
        name_key(source): who
        for who, names in (serving | {"`keep`": inputs_of(keep)}).items()
        for source in sources_of(derived, names)
    }
    sources = sources_of(derived, inputs_of(formula_for(derived, use.name)))
    if not sources or not all(name_key(name) in users for name in sources):
        return None
    by_user = {users[name_key(name)]: list[str]() for name in sources}
    for name in sources:
        by_user[users[name_key(name)]].append(name)
    how = "; ".join(f"{quoted(names)} in {who}" for who, names in by_user.items())
    return f"{use.name!r} is {use.role}, but all that it is made of is used before then: {how}."
