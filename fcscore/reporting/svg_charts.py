"""Small inline SVG charts. They need no plotting library, so the nightly run starts quickly."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count, cycle

import numpy as np

from fcscore.analyses.formatting import MINUS, is_finite
from fcscore.diagnostics.wording import display_width
from fcscore.reporting import palette
from fcscore.reporting.markup import Content, Markup, tag

Ticks = list[tuple[float, str]]

WIDTH, TOP, RIGHT, BOTTOM = 360, 10, 14, 38
DAY = 86400
_DASHES = (None, "7 3", "2 3", "8 3 2 3", "12 4")
_MARKS = (
    "m-3.2 0a3.2 3.2 0 1 0 6.4 0a3.2 3.2 0 1 0-6.4 0",
    "m-3-3h6v6h-6z",
    "m0-4.2l4.2 4.2l-4.2 4.2l-4.2-4.2z",
    "m0-4l4 7h-8z",
)


@dataclass(frozen=True)
class LineStyle:
    """How one model is drawn: by dash and mark as well as by colour."""

    colour: str
    dash: str | None
    mark: str

    def line(self, path: str) -> Markup:
        """A line along SVG path data."""
        return tag("path", d=path, class_="line", stroke=self.colour, stroke_dasharray=self.dash)

    def point(self, x: float, y: float, hint: str | None = None) -> Markup:
        """A mark at a position in pixels, with a hint on hovering."""
        title = hint and tag("title", hint)
        return tag("path", title, d=f"M{x:.1f} {y:.1f}{self.mark}", fill=self.colour)

    def swatch(self) -> Markup:
        """A short line with its mark, for a legend."""
        parts = self.line("M0 6H30"), self.point(15, 6)
        return tag("svg", parts, viewBox="0 0 30 12", class_="swatch", aria_hidden="true")


def line_styles(models: Sequence[str], baseline: str | None) -> dict[str, LineStyle]:
    """Each model's style, which is the same in every chart. The baseline's is grey."""
    styles = map(LineStyle, cycle(palette.SERIES), cycle(_DASHES), cycle(_MARKS))
    grey = LineStyle(palette.GREY, "4 2", "m0 4l4-7h-8z")
    return {model: grey if model == baseline else next(styles) for model in models}


def legend(styles: dict[str, LineStyle], models: Iterable[str]) -> Markup:
    """The lines of some models, with their names."""
    return tag("p", [tag("span", styles[m].swatch(), m) for m in models], class_="legend")


@dataclass(frozen=True)
class ChartAxis:
    """A range, and the labelled positions in it."""

    low: float
    high: float
    ticks: Ticks

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        return (value - self.low) / (self.high - self.low)


UNIT_AXIS = ChartAxis(0, 1, [(0, "0"), (0.25, "0.25"), (0.5, "0.5"), (0.75, "0.75"), (1, "1")])


def number_axis(values: Sequence[float | None]) -> ChartAxis:
    """An axis with round ends that holds the finite values."""
    known = [value for value in values if is_finite(value) and abs(value) < 1e300] or [0.0]
    low, high = min(known), max(known)
    # Values that are all but equal give no range, so widen it.
    if high - low <= max(1e-6 * abs(high), 1e-300):
        pad = abs(high) / 10 if abs(high) > 1e-290 else 1
        low, high = low - pad, high + pad
    power = math.floor(math.log10((high - low) / 5))
    step = next(m * 10.0**power for m in (1, 2, 5, 10, 20) if (high - low) / m <= 5 * 10.0**power)
    places = [i * step for i in range(math.floor(low / step), math.ceil(high / step) + 1)]
    number_format = ",.10g" if 1e-4 < step < 1e6 else ".8g"
    ticks = [(x, format(x, number_format).replace("-", MINUS)) for x in places]
    return ChartAxis(places[0], places[-1], ticks)


def labelled_axis(ticks: Ticks) -> ChartAxis:
    """An axis over rising positions, which keeps as many of their labels as fit."""
    low, high = ticks[0][0], ticks[-1][0]
    pad = (high - low) * 0.06 or 1
    # The widest label with a gap, at about 7 pixels a character, in the units of the axis.
    room = (high - low) * (7 * max(display_width(text) for _, text in ticks) + 12) / (WIDTH - 90)
    kept = ticks[:1]
    for tick in ticks[1:]:
        if tick[0] - kept[-1][0] >= room:
            kept.append(tick)
    return ChartAxis(low - pad, high + pad, kept)


def time_axis(low: float, high: float) -> ChartAxis:
    """An axis over seconds since 1970, labelled at round hours, days, months or years."""
    if high - low < 3600:  # too short to be sure of a round hour
        low, high = low - DAY, high + DAY
    first, last = (datetime.fromtimestamp(end, UTC) for end in (low, high))
    if high - low < 80 * DAY:
        # The shortest step that cuts the range into at most four; 14400 is 4 hours in seconds.
        hours = next(h for h in (1, 3, 6, 12, 24, 48, 96, 168, 336, 504) if high - low <= h * 14400)
        step = hours * 3600
        places = range(math.ceil(low / step) * step, int(high) + 1, step)
        moments = [datetime.fromtimestamp(place, UTC) for place in places]
        form = "%d %b" if hours >= 24 else "%d %b %Hh"
    else:
        months = range(first.year * 12 + first.month - 1, last.year * 12 + last.month)
        round_steps = (1, 2, 3, 6, 12, 24, 60, *range(120, 30000, 120))
        step = next(step for step in round_steps if len(months) <= 5 * step)
        moments = [datetime(m // 12, m % 12 + 1, 1, tzinfo=UTC) for m in months if m % step == 0]
        form = "%Y" if step >= 12 else "%b %Y"
    return ChartAxis(low, high, [(at.timestamp(), f"{at:{form}}") for at in moments if at >= first])


class SvgChart:
    """A frame with two axes, to which marks are added in the data's units."""

    def __init__(self, x: ChartAxis, y: ChartAxis, x_title: str, height: int = 220) -> None:
        self.x_axis, self.y_axis, self.height = x, y, height
        self.left = 14 + 6.5 * max(display_width(text) for _, text in y.ticks)
        floor = height - BOTTOM
        self.parts: list[Content] = [
            tag("text", x_title, x=(self.left + WIDTH - RIGHT) / 2, y=height - 4, class_="middle")
        ]
        for value, text in y.ticks:
            self.rule(value, "gridline")
            self.parts.append(tag("text", text, x=self.left - 6, y=self.y(value) + 4, class_="end"))
        for value, text in x.ticks:
            centre = min(self.x(value), WIDTH - 3.3 * display_width(text))
            self.parts.append(tag("path", d=f"M{self.x(value):.1f} {floor}v4", class_="tick"))
            self.parts.append(tag("text", text, x=centre, y=floor + 17, class_="middle"))

    def x(self, value: float) -> float:
        """A value's horizontal position in pixels."""
        return self.left + self.x_axis.share(value) * (WIDTH - RIGHT - self.left)

    def y(self, value: float) -> float:
        """A value's vertical position in pixels."""
        return TOP + (1 - self.y_axis.share(value)) * (self.height - BOTTOM - TOP)

    def path(self, xs: Sequence[float], ys: Sequence[float | None]) -> str:
        """Path data through the points, broken where one is missing."""
        steps, pen = [], "M"
        for x, y in zip(xs, ys, strict=True):
            if is_finite(y):
                dot = "h0" if pen == "M" else ""  # so that a lone point shows
                steps.append(f"{pen}{self.x(x):.1f} {self.y(y):.1f}{dot}")
            pen = "L" if is_finite(y) else "M"
        return "".join(steps)

    def rule(self, y: float, kind: str = "reference") -> None:
        """Add a horizontal line across the chart. `kind` is its class in the stylesheet."""
        self.guide([self.x_axis.low, self.x_axis.high], [y, y], kind)

    def guide(self, xs: Sequence[float], ys: Sequence[float], kind: str = "reference") -> None:
        """Add a line that is no data, such as a diagonal."""
        self.parts.append(tag("path", d=self.path(xs, ys), class_=kind))

    def line(self, xs: Sequence[float], ys: Sequence[float | None], style: LineStyle) -> None:
        """Add a line. Of very many points, only the highest and lowest at each pixel are kept."""
        if len(xs) > 4 * WIDTH:
            heights = np.nan_to_num(np.array(ys, float))
            kept = {0, len(xs) - 1}
            for part in np.array_split(np.arange(len(xs)), WIDTH):
                kept |= {part[heights[part].argmin()], part[heights[part].argmax()]}
            xs, ys = [xs[i] for i in sorted(kept)], [ys[i] for i in sorted(kept)]
        self.parts.append(style.line(self.path(xs, ys)))

    def point(self, x: float, y: float | None, style: LineStyle, hint: str | None = None) -> None:
        """Add a mark, unless its value is missing."""
        if is_finite(y):
            self.parts.append(style.point(self.x(x), self.y(y), hint))

    def whisker(self, x: float, low: float | None, high: float | None, style: LineStyle) -> None:
        """Add a vertical interval, unless an end is missing."""
        if is_finite(low) and is_finite(high):
            path = self.path([x, x], [low, high])
            self.parts.append(tag("path", d=path, class_="whisker", stroke=style.colour))

    def bars(self, heights: Sequence[float], colour: str) -> None:
        """Bars of equal width across the whole horizontal axis."""
        width = (WIDTH - RIGHT - self.left) / len(heights)
        gap = 1 if width > 5 else 0
        path = "".join(
            f"M{left + gap / 2:.1f} {self.y(0):.1f}V{self.y(height):.1f}"
            f"h{width - gap:.2f}V{self.y(0):.1f}z"
            for left, height in zip(count(self.left, width), heights)
        )
        self.parts.append(tag("path", d=path, fill=colour, class_="bars"))

    def svg(self, description: str) -> Markup:
        """The finished chart, with a description for screen readers."""
        box = f"0 0 {WIDTH} {self.height}"
        return tag("svg", self.parts, viewBox=box, role="img", aria_label=description)
