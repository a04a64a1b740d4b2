"""The first outcome against each of the next, with a point for each regime."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TypeAlias

from prio.analysis.result import Result
from prio.data.study.outcome import scale_text
from prio.report.charts.marks import (
    PLOT_HEIGHT,
    PLOT_WIDTH,
    Axis,
    Chart,
    Dot,
    Key,
    Mark,
    Panel,
    Span,
    Tag,
    segment,
)
from prio.report.shown import estimate_of, role_of, selection_note, shown_regimes
from prio.report.text import level_text

_MOST_OUTCOMES = 5
_LETTERS = {"prioritized": "P", "q_learning": "Q", "embedded": "F", "tree": "T", "rule": "R"}
_LINE, _LETTER, _MARKER, _CLEAR = 13, 8, 11, 30

# A centre's x and y, a width and a height.
_Rectangle: TypeAlias = tuple[float, float, float, float]


def tradeoff(result: Result) -> Chart:
    title = "The trade-off between outcomes"
    outcomes, keys = len(result.study.outcomes), _keys(result)
    if outcomes == 1:
        return Chart(title=title, notes=["With one outcome there is nothing to trade."])
    return Chart(
        title=title,
        panels=[
            _scatter(result, keys, index) for index in range(1, outcomes)[: _MOST_OUTCOMES - 1]
        ],
        keys=keys,
        notes=[
            "Each point is a regime’s estimate on the first outcome and on a later one, which "
            "shows what a gain on one costs on the other. The cross gives the learned regime’s "
            f"{level_text(result.plan.level)} intervals; the other points are uncertain too.",
            f"Only the first {_MOST_OUTCOMES} of the {outcomes} outcomes are drawn."
            * (outcomes > _MOST_OUTCOMES),
            selection_note(result),
        ],
    )


def _keys(result: Result) -> list[Key]:
    """A short tag for each regime, since names would not fit beside the points."""
    regimes = shown_regimes(result)
    letters = [_LETTERS.get(each.kind, "C") for each in regimes]
    totals, seen, found = Counter(letters), Counter[str](), []
    for regime, letter in zip(regimes, letters, strict=True):
        seen[letter] += 1
        tag = f"{letter}{seen[letter]}" if totals[letter] > 1 else letter
        found.append(Key(role_of(regime), result.titles[regime.name], tag))
    return found


def _scatter(result: Result, keys: Sequence[Key], index: int) -> Panel:
    points = [(float(each.value[index]), float(each.value[0])) for each in shown_regimes(result)]
    (x, left, right), (y, low, high) = (estimate_of(result.own, i) for i in (index, 0))
    across = _roomy([left, right, *(point[0] for point in points)])
    up = _roomy([low, high, *(point[1] for point in points)])

    def value_at(spot: Span) -> Span:
        return (
            across.low + spot[0] / PLOT_WIDTH * (across.high - across.low),
            up.low + spot[1] / PLOT_HEIGHT * (up.high - up.low),
        )

    spots = [(PLOT_WIDTH * across.share(a), PLOT_HEIGHT * up.share(b)) for a, b in points]
    taken: list[_Rectangle] = [(*spot, _MARKER, _MARKER) for spot in spots]
    taken.append((*spots[0], PLOT_WIDTH * (across.share(right) - across.share(left)), 1))
    taken.append((*spots[0], 1, PLOT_HEIGHT * (up.share(high) - up.share(low))))
    marks: list[Mark] = segment((left, y), (right, y), "learned", 1)
    marks += segment((x, low), (x, high), "learned", 1)
    for key, point, spot in zip(keys, points, spots, strict=True):
        taken.append(_free_place(spot, _LETTER * len(key.tag) + 2, taken))
        marks.append(Tag(*value_at(taken[-1][:2]), key.tag))
        if edge := _leader(spot, taken[-1]):
            marks += segment(point, value_at(edge), "other", 0.4)
    # The learned regime's comes last, and so lies on top.
    marks += [Dot(*point, key.role) for key, point in zip(keys, points, strict=True)][::-1]
    (name, remark), x_title = _title(result, 0), "{} ({})".format(*_title(result, index))
    return Panel(name, f"Up: {remark}.", across, (), marks, up, x_title)


def _title(result: Result, index: int) -> tuple[str, str]:
    outcome = result.study.outcomes[index]
    scale = f"{scale_text(outcome)}; " * bool(outcome.event)
    return result.labels.name(outcome.name), f"{scale}{outcome.better} is better"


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

    for gap in range(7, PLOT_WIDTH, 9):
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
        if width <= 2 * x <= 2 * PLOT_WIDTH - width and _LINE <= 2 * y <= 2 * PLOT_HEIGHT - _LINE:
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
    return edge if math.dist(spot, edge) > 8 else None
