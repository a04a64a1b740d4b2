"""What every chart is made of. The page and Matplotlib each paint these, and know nothing else."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

from attrs import frozen

from prio.report.text import Digits

Role: TypeAlias = Literal["learned", "fixed", "other"]
Span: TypeAlias = tuple[float, float]
Ticks: TypeAlias = Sequence[tuple[float, str]]

# From Okabe and Ito's palette for colour-blind readers. Each role has a shape of its own as well.
COLOURS: dict[Role, str] = {"learned": "#D55E00", "fixed": "#0072B2", "other": "#555555"}
MARGIN_COLOUR = "#EFE6C0"
# The least room that a painter gives a plot, in units in which its type is 11 high.
PLOT_WIDTH, PLOT_HEIGHT = 280, 240

_WHOLE = (-math.inf, math.inf)
# How many letters fit along the shortest axis that is drawn.
_AXIS_LETTERS = 38


@frozen
class Axis:
    low: float
    high: float
    marked: Ticks = ()

    @staticmethod
    def around(values: Iterable[float]) -> "Axis":
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        constant = high - low <= 1e-10 * abs(high)
        room = (abs(high) / 10 or 1.0) if constant else (high - low) / 16
        return Axis(low - room, high + room)

    def clip(self, value: float) -> float:
        return min(self.high, max(self.low, value))

    def share(self, value: float) -> float:
        """How far along a value is, from 0 to 1."""
        return (self.clip(value) - self.low) / (self.high - self.low)

    @property
    def ticks(self) -> Ticks:
        """Unless they are `marked`, round values, and fewer of them where the labels are long."""
        if self.marked:
            return self.marked
        least = (self.high - self.low) / 7
        power = math.floor(math.log10(least))
        multiple = next(each for each in (1, 2, 5, 10) if each * 10.0**power >= least * 0.999)
        step, digits = multiple * 10.0**power, Digits(max(0, -power - (multiple == 10)))
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        ticks = [(count * step, digits.number(count * step)) for count in counts]
        room = _AXIS_LETTERS * step / (self.high - self.low)
        needed = math.ceil((1 + max(len(label) for _, label in ticks)) / room)
        stride = max(1, min(needed, len(ticks) - 1))
        # Of the ticks that are thinned out, 0 is kept.
        return ticks[counts.index(0) % stride * (len(ticks) > 3) if 0 in counts else 0 :: stride]


@frozen
class Stroke:
    """In points. `dashes` are the lengths drawn and skipped in turn; with none it is solid."""

    colour: str
    width: float
    dashes: tuple[float, ...] = ()


@frozen
class Band:
    """The values that are within a margin. Like every mark, it stops where its axes do."""

    x: Span = _WHOLE
    y: Span = _WHOLE


@frozen
class Line:
    points: Sequence[Span]
    stroke: Stroke


@frozen
class Dot:
    x: float
    y: float
    role: Role


@frozen
class Tag:
    x: float
    y: float
    text: str


Mark: TypeAlias = Band | Line | Dot | Tag

ROW_AXIS = Axis(-1, 1)
_RULE = Stroke("#333333", 0.8)


@frozen
class Row:
    """Marks along a panel's x, at a height of 0, with words on either side."""

    label: str
    marks: Sequence[Mark]
    numbers: str = ""
    remark: str = ""
    bold: bool = False
    swatch: Stroke | None = None


@frozen
class Panel:
    """With `y`, a plot of `marks` above any rows. Otherwise rows, with `marks` behind each."""

    title: str
    subtitle: str
    x: Axis
    rows: Sequence[Row] = ()
    marks: Sequence[Mark] = ()
    y: Axis | None = None
    x_title: str = ""


@frozen
class Box:
    """A node of a diagram. `edge` labels the line that leads to it."""

    text: str
    detail: str
    kind: Literal["step", "arm", "end"]
    children: Sequence["Box"] = ()
    edge: str = ""

    @property
    def leaves(self) -> int:
        return sum(child.leaves for child in self.children) or 1

    @property
    def depth(self) -> int:
        return 1 + max((child.depth for child in self.children), default=0)


@frozen
class Diagram:
    title: str
    subtitle: str
    root: Box


@frozen
class Key:
    role: Role
    text: str
    tag: str = ""


@frozen(kw_only=True)
class Chart:
    """`caution` comes before the drawing, and `notes` after it. Empty text takes no room."""

    title: str
    caution: str = ""
    panels: Sequence[Panel] = ()
    diagrams: Sequence[Diagram] = ()
    keys: Sequence[Key] = ()
    notes: Sequence[str] = ()


def segment(start: Span, end: Span, role: Role, width: float) -> list[Mark]:
    """Nothing, if an end is unknown."""
    known = not any(map(math.isnan, (*start, *end)))
    return [Line((start, end), Stroke(COLOURS[role], width))] if known else []


def upright(x: float) -> Line:
    return Line(((x, -math.inf), (x, math.inf)), _RULE)


def level(y: float) -> Line:
    return Line(((-math.inf, y), (math.inf, y)), _RULE)


def bar(value: float) -> list[Mark]:
    return segment((0, 0), (value, 0), "learned", 9)


def estimate(role: Role, value: float, interval: Span, wide: Span | None = None) -> list[Mark]:
    """A point on a thick line, and on a thin one for a simultaneous interval."""
    if not math.isfinite(value):
        return []
    thin = segment((wide[0], 0), (wide[1], 0), role, 0.9) if wide else []
    return [*thin, *segment((interval[0], 0), (interval[1], 0), role, 2.4), Dot(value, 0, role)]


def axis_for(values: Iterable[float], edges: Iterable[float] = ()) -> Axis:
    """Room for the values, and for margins' edges unless they would dwarf the values."""
    finite = [value for value in values if math.isfinite(value)] or [0.0]
    low, high = min(finite), max(finite)
    reach = 2 * (high - low) if high - low > 1e-10 * abs(high) else math.inf
    return Axis.around([low, high, *(min(max(edge, low - reach), high + reach) for edge in edges)])


def forest(title: str, subtitle: str, rows: Sequence[Row], reference: float = math.nan) -> Panel:
    """Rows on an axis that holds them all, with a line at any `reference`."""
    marks = [mark for row in rows for mark in row.marks]
    values = [mark.x for mark in marks if isinstance(mark, Dot)]
    values += [x for mark in marks if isinstance(mark, Line) for x, _ in mark.points]
    edges = [edge for mark in marks if isinstance(mark, Band) for edge in mark.x]
    behind = [] if math.isnan(reference) else [upright(reference)]
    return Panel(title, subtitle, axis_for([reference, *values], edges), rows, behind)
