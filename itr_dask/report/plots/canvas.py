"""What all plots share. Each is drawn at a phone's width, and the page sets them side by side."""

import base64
import io
import textwrap
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from itr_dask.report.style import BLUE, GREY, INK
from itr_dask.results import Interval

# In inches.
WIDTH, HEIGHT, LINE = 3.7, 2.5, 0.16
# In characters.
ROW_LABEL, KEY_WIDTH = 19, 38
MOST_LINES = 4
_SETTINGS = {
    # A name such as "$x$" is not a formula.
    "text.parse_math": False,
    # The browser sets the text, so it shows every script that the page does.
    "svg.fonttype": "none",
    "svg.hashsalt": "itr",
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "#E5E7EB",
    "lines.markersize": 5,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Plot:
    title: str
    # A data URL.
    image: str
    # What the picture shows, for those who cannot see it.
    description: str
    # The headings, then the rows.
    table: list[list[str]]
    note: str = ""
    # Or else it opens on a click.
    shows_table: bool = False


@contextmanager
def page_style() -> Iterator[None]:
    """The same plots whatever the user's own Matplotlib settings."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not")
        yield


def new_figure(height: float = HEIGHT) -> Figure:
    return Figure((WIDTH, height), layout="constrained")


def labelled_rows(labels: Sequence[str], x_label: str) -> tuple[Figure, Axes]:
    """Row i lies at y = i, from the top down."""
    wrapped = [wrap(label, ROW_LABEL) for label in labels]
    lines = max(label.count("\n") + 1 for label in wrapped)
    figure = new_figure(0.7 + len(labels) * (0.09 + LINE * lines))
    axes = figure.subplots()
    axes.set_yticks(range(len(labels)), wrapped)
    axes.set(ylim=(len(labels) - 0.4, -0.6), xlabel=x_label)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.tick_params(axis="y", length=0)
    axes.spines.left.set_visible(False)
    axes.grid(axis="x")
    return figure, axes


def draw_interval(axes: Axes, row: int, interval: Interval, stands_out: bool) -> None:
    colour, marker = (BLUE, "o") if stands_out else (GREY, "s")
    axes.plot([interval.low, interval.high], [row, row], color=colour, linewidth=2)
    axes.plot(interval.estimate, row, color=colour, marker=marker, markersize=6)


def add_key(figure: Figure, lines: Sequence[Artist], labels: Sequence[str]) -> None:
    """Below the plot, which grows to make room."""
    wrapped = [wrap(label, KEY_WIDTH) for label in labels]
    columns = min(len(labels), max(1, (KEY_WIDTH + 8) // (max(map(len, wrapped)) + 7)))
    text_lines = -(-sum(label.count("\n") + 1 for label in wrapped) // columns)
    figure.set_figheight(figure.get_figheight() + 0.1 + text_lines * (LINE + 0.04))
    figure.legend(lines, wrapped, loc="outside lower center", ncols=columns, columnspacing=1)


def wrap(label: str, width: int) -> str:
    """A label that is too long loses its middle, since similar names tend to differ at the end."""
    # SVG cannot hold control characters.
    label = "".join(char if char.isprintable() else " " for char in label)
    if any(unicodedata.east_asian_width(char) == "W" for char in label):
        width = width * 3 // 5
    lines = textwrap.wrap(label, width)
    if len(lines) > MOST_LINES:
        lines = [*lines[: MOST_LINES - 1], "…" + label[1 - width :]]
    return "\n".join(lines)


def encode(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    svg = text.getvalue()
    return (
        "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index("<svg") :].encode()).decode()
    )
