"""What a chart is made of, whether the page or Matplotlib draws it."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

from attrs import frozen
from matplotlib.ticker import MaxNLocator

from prio.report.text import Digits

Role: TypeAlias = Literal["learned", "fixed", "other"]
Span: TypeAlias = tuple[float, float]

# From Okabe and Ito's palette for colour-blind readers. Each role has a shape of its own as well.
COLOURS: dict[Role, str] = {"learned": "#D55E00", "fixed": "#0072B2", "other": "#555555"}
MARGIN_COLOUR = "#EFE6C0"

# How many letters fit along the shortest axis that is drawn.
_AXIS_LETTERS = 38


@frozen
class Axis:
    low: float
    high: float

    @staticmethod
    def around(values: Iterable[float]) -> "Axis":
        finite = [value for value in values if math.isfinite(value)] or [0.0]
        low, high = min(finite), max(finite)
        constant = high - low <= 1e-10 * abs(high)
        room = (abs(high) / 10 or 1.0) if constant else (high - low) / 16
        return Axis(low - room, high + room)

    def share(self, value: float) -> float:
        """How far along a value is, from 0 to 1."""
        return min(1.0, max(0.0, (value - self.low) / (self.high - self.low)))

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values with their labels, fewer of them where the labels are long."""
        # Found on a scale near 1, since the locator treats a tiny range as empty.
        unit = 10.0 ** math.floor(math.log10(self.high - self.low))
        found = MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(self.low / unit, self.high / unit)
        step = float(found[1] - found[0]) * unit
        digits = Digits(max(0, -math.floor(math.log10(step) + 1e-3)))
        values = [round(each * unit / step) * step for each in found]
        ticks = [
            (value, digits.number(value)) for value in values if self.low <= value <= self.high
        ]
        room = _AXIS_LETTERS * step / (self.high - self.low)
        stride = math.ceil((1 + max(len(label) for _, label in ticks)) / room)
        return ticks[:: max(1, min(stride, len(ticks) - 1))]


@frozen(kw_only=True)
class Row:
    """An estimate with its interval, or with no interval, a bar.

    Attributes:
        numbers: The estimate as it is printed, and `remark`, a few words on it.
        wide: The simultaneous interval.
        margin: The values that are within the margin.
    """

    label: str = ""
    role: Role
    value: float
    numbers: str = ""
    remark: str = ""
    interval: Span | None = None
    wide: Span | None = None
    margin: Span | None = None


@frozen
class Panel:
    """Rows on one axis, with a line at `reference`."""

    title: str
    subtitle: str
    rows: Sequence[Row]
    axis: Axis
    reference: float | None = None


def axis_for(rows: Sequence[Row], reference: float) -> Axis:
    """Room for every interval, and for the margins unless they would dwarf the intervals."""
    ends = [end for row in rows for end in (row.value, *(row.wide or row.interval or ()))]
    finite = [end for end in (reference, *ends) if math.isfinite(end)] or [0.0]
    low, high = min(finite), max(finite)
    reach = 2 * (high - low) if high - low > 1e-10 * abs(high) else math.inf
    edges = [min(max(edge, low - reach), high + reach) for row in rows for edge in row.margin or ()]
    return Axis.around([low, high, *edges])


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
