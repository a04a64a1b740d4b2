"""The first outcome against each of the next, with a point for each regime."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from attrs import frozen

from prio.analysis.result import Result
from prio.data.study.outcome import Outcome, scale_text
from prio.inference.evaluation import Evaluation
from prio.report.charts.marks import Axis, Role, Span
from prio.report.charts.panels import role_of, shown_regimes

MOST_PLOTS = 4
# Tags are placed for a plot of this size, in units in which their type is 11 high.
WIDTH, HEIGHT = 280, 240

_LETTERS = {"prioritized": "P", "q_learning": "Q", "embedded": "F", "tree": "T", "rule": "R"}
_LINE, _LETTER, _MARKER, _CLEAR = 13, 8, 11, 30

# A centre's x and y, a width and a height.
_Rectangle: TypeAlias = tuple[float, float, float, float]


@frozen
class Key:
    tag: str
    name: str
    role: Role


@frozen
class Point:
    """`place` is where the tag goes, as shares of the axes; `leader`, where a line to it ends."""

    key: Key
    x: float
    y: float
    place: Span
    leader: Span | None


@frozen
class Scatter:
    """The first point is the prioritized regime, and the intervals are its own."""

    x_title: str
    y_title: str
    x_axis: Axis
    y_axis: Axis
    x_interval: Span
    y_interval: Span
    points: Sequence[Point]


def keys(result: Result) -> list[Key]:
    """A short tag for each regime, since names would not fit beside the points."""
    regimes = shown_regimes(result)
    letters = [_LETTERS.get(each.kind, "C") for each in regimes]
    totals, seen, found = Counter(letters), Counter[str](), []
    for regime, letter in zip(regimes, letters, strict=True):
        seen[letter] += 1
        tag = f"{letter}{seen[letter]}" if totals[letter] > 1 else letter
        found.append(Key(tag, regime.name, role_of(regime)))
    return found


def scatters(result: Result) -> list[Scatter]:
    regimes, outcomes = shown_regimes(result), result.study.outcomes
    tags, others = keys(result), range(1, min(len(outcomes), MOST_PLOTS + 1))
    return [_scatter(regimes, tags, outcomes, index) for index in others]


def _scatter(
    regimes: Sequence[Evaluation], tags: Sequence[Key], outcomes: Sequence[Outcome], index: int
) -> Scatter:
    xs, ys = ([float(each.value[i]) for each in regimes] for i in (index, 0))
    across, up = ((float(regimes[0].lower[i]), float(regimes[0].upper[i])) for i in (index, 0))
    x_axis, y_axis = _roomy([*xs, *across]), _roomy([*ys, *up])
    spots = [
        (WIDTH * x_axis.share(x), HEIGHT * y_axis.share(y)) for x, y in zip(xs, ys, strict=True)
    ]
    taken: list[_Rectangle] = [(x, y, _MARKER, _MARKER) for x, y in spots]
    taken.append((*spots[0], WIDTH * (x_axis.share(across[1]) - x_axis.share(across[0])), 1))
    taken.append((*spots[0], 1, HEIGHT * (y_axis.share(up[1]) - y_axis.share(up[0]))))
    points = []
    for key, x, y, spot in zip(tags, xs, ys, spots, strict=True):
        taken.append(_free_place(spot, _LETTER * len(key.tag) + 2, taken))
        place = (taken[-1][0] / WIDTH, taken[-1][1] / HEIGHT)
        points.append(Point(key, x, y, place, _leader(spot, taken[-1])))
    titles = (_title(outcomes[i]) for i in (index, 0))
    return Scatter(next(titles), next(titles), x_axis, y_axis, across, up, points)


def _title(outcome: Outcome) -> str:
    scale = f"{scale_text(outcome)}; " * bool(outcome.event)
    return f"{outcome.name} ({scale}{outcome.better} is better)"


def _roomy(values: Sequence[float]) -> Axis:
    tight = Axis.around(values)
    return Axis.around([tight.low, tight.high])


def _free_place(spot: Span, width: float, taken: Sequence[_Rectangle]) -> _Rectangle:
    """Of the nearest places that overlap nothing, the one least like another point's."""
    others = [each[:2] for each in taken if each[:2] != spot]

    def clearance(place: _Rectangle) -> float:
        """Measured halfway along the leader too, so that it avoids what lies between."""
        halfway = ((spot[0] + place[0]) / 2, (spot[1] + place[1]) / 2)
        gaps = (math.dist(at, other) for other in others for at in (place[:2], halfway))
        return min([_CLEAR, *gaps])

    for gap in range(7, WIDTH, 9):
        free = [a for a in _ring(spot, width, gap) if all(_apart(a, b) for b in taken)]
        if free:
            return max(free, key=clearance)
    return *spot, width, _LINE


def _ring(spot: Span, width: float, gap: float) -> Iterator[_Rectangle]:
    for turn in (0, 8, 4, 12, 2, 14, 6, 10, *range(1, 16, 2)):
        across, up = math.cos(turn * math.pi / 8), math.sin(turn * math.pi / 8)
        stretch = 1 / max(abs(across), abs(up))
        x = spot[0] + (gap + width / 2) * across * stretch
        y = spot[1] + (gap + _LINE / 2) * up * stretch
        if width <= 2 * x <= 2 * WIDTH - width and _LINE <= 2 * y <= 2 * HEIGHT - _LINE:
            yield x, y, width, _LINE


def _apart(a: _Rectangle, b: _Rectangle) -> bool:
    return 2 * abs(a[0] - b[0]) >= a[2] + b[2] or 2 * abs(a[1] - b[1]) >= a[3] + b[3]


def _leader(spot: Span, tag: _Rectangle) -> Span | None:
    """The point of the tag's edge that is nearest to its marker, unless the two are adjacent."""
    x, y, width, height = tag
    edge = (
        min(max(spot[0], x - width / 2), x + width / 2),
        min(max(spot[1], y - height / 2), y + height / 2),
    )
    return (edge[0] / WIDTH, edge[1] / HEIGHT) if math.dist(spot, edge) > 8 else None
