"""A Matplotlib figure that is laid out in inches from its top left corner."""

from io import BytesIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from prio.report.lettering import LETTER, LINE, SIZE, wrapped, write
from prio.report.marks import COLOURS, Axis, Role

EDGE = 0.2
GREY, PALE = "#555555", "#E0E0E0"

_MARKERS: dict[Role, str] = {"learned": "D", "fixed": "s", "other": "o"}


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been started."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


class Sheet:
    """Grows downwards from `top` as things are added, and gets its height when it is finished."""

    def __init__(self, width: float) -> None:
        self.width, self.top = width, EDGE
        self._figure = _NotebookFigure(facecolor="white")
        self._figure.set_layout_engine("none")
        self._plots: list[tuple[Axes, tuple[float, float, float, float]]] = []
        self.paper = self._figure.add_axes((0, 0, 1, 1), label="text")
        self.paper.set_axis_off()

    def paragraph(self, text: str, *, bold: bool = False) -> None:
        """Text across the whole sheet. Empty text takes no room."""
        if text:
            self.top += self.block(text, EDGE, self.top, self.width - 2 * EDGE, bold=bold) + 0.04

    def block(self, text: str, left: float, top: float, width: float, *, bold: bool) -> float:
        """Write a heading in bold or a remark in grey, and return its height."""
        lines = wrapped(text, int(width / LETTER / (1.15 if bold else 1)), 4)
        colour = "#1c1c1c" if bold else GREY
        write(self.paper, lines, (left, top), align=("left", "top"), bold=bold, colour=colour)
        return LINE * len(lines)

    def plot(self, left: float, top: float, width: float, height: float, across: Axis) -> Axes:
        axes = self._figure.add_axes((0, 0, 1, 1), xlim=(across.low, across.high), yticks=[])
        axes.set_xticks([at for at, _ in across.ticks], [label for _, label in across.ticks])
        axes.tick_params(labelsize=SIZE - 1, length=0, colors=GREY)
        axes.grid(axis="x", color=PALE)
        axes.set_axisbelow(True)
        axes.spines[["top", "right", "left"]].set_visible(False)
        self._plots.append((axes, (left, top, width, height)))
        return axes

    def finished(self) -> Figure:
        width, height = self.width, self.top + EDGE
        self._figure.set_size_inches(width, height)
        self.paper.set(xlim=(0, width), ylim=(height, 0))
        for axes, (left, top, wide, high) in self._plots:
            axes.set_position(
                (left / width, 1 - (top + high) / height, wide / width, high / height)
            )
        return self._figure


def mark(axes: Axes, x: float, y: float, role: Role) -> None:
    axes.plot(
        x,
        y,
        marker=_MARKERS[role],
        markersize=6.5,
        color=COLOURS[role],
        markeredgecolor="white",
        markeredgewidth=0.6,
        zorder=5 if role == "learned" else 4,
    )
