"""The page's charts, as SVG that its style sheet colours."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from xml.etree.ElementTree import Element, tostring
from zoneinfo import ZoneInfo

import pygal
from markupsafe import Markup
from pygal.etree import etree
from pygal.style import Style

from emu.schedule import QUARTER_S

WIDTH = 440
LABEL_LENGTH = 7  # all are padded to it, so that charts line up above each other
HOURS_PER_LABEL = 6

etree.to_etree()  # even where lxml is installed


class Curve(NamedTuple):
    """Each point is a Unix time and a value. None makes a gap."""

    css_class: str
    points: Sequence[tuple[float, float | None]]
    filled: bool = False


def steps(
    values: Sequence[tuple[float, float | None]], length_s: float
) -> list[tuple[float, float | None]]:
    """Points that hold each value for `length_s`, with a gap where one is missing."""
    points: list[tuple[float, float | None]] = []
    for start_s, value in values:
        if points and start_s > points[-1][0]:
            points.append((start_s, None))
        points += [(start_s, value), (start_s + length_s, value)]
    return points


def scale(values: Sequence[float], least_top: float) -> list[float]:
    """A few round marks, which take in zero and all the values."""
    low, high = min([0, *values]), max([least_top, *values])
    decade = 10.0 ** math.floor(math.log10((high - low) / 4))
    step = next(decade * each for each in (1, 2, 5, 10) if decade * each >= (high - low) / 4)
    return [step * mark for mark in range(math.floor(low / step), math.ceil(high / step) + 1)]


def chart(
    title: str,
    curves: Sequence[Curve],
    span_s: tuple[float, float],
    zone: ZoneInfo,
    marks: Sequence[float],
    unit: str = "",
    height: int = 190,
) -> Markup:
    plot = pygal.XY(
        width=WIDTH,
        height=height,
        margin=6,
        xrange=span_s,
        range=(marks[0], marks[-1]),
        x_labels=_hours(span_s, zone),
        y_labels=[
            {"value": mark, "label": f"{mark:g} {unit}".strip().rjust(LABEL_LENGTH)}
            for mark in marks
        ],
        style=Style(label_font_size=11, major_label_font_size=11),
        truncate_label=-1,
        show_legend=False,
        show_dots=False,
        css=[],
        js=[],
    )
    classes = []
    for curve in curves:  # pygal fills wrongly across a gap, so each stretch is a series
        for known, stretch in groupby(curve.points, lambda point: point[1] is not None):
            if known:
                plot.add("", list(stretch), fill=curve.filled)
                classes.append(f"{curve.css_class} {'area' if curve.filled else 'stroke'}")
    drawn = plot.render_tree().find(".//g[@class='plot']")
    for series, css_class in zip(drawn.findall("g")[2:], classes, strict=False):
        series.set("class", css_class)
    # The plot alone: the rest is pygal's own script and style, which the page forbids.
    svg = Element("svg", {"viewBox": f"0 0 {WIDTH} {height}", "role": "img", "aria-label": title})
    svg.append(drawn)
    for label in drawn.findall(".//g[title]"):
        label.remove(label.find("title"))
    return Markup(tostring(svg, encoding="unicode"))


def _hours(span_s: tuple[float, float], zone: ZoneInfo) -> list[dict[str, object]]:
    first_s, end_s = map(int, span_s)
    times = (datetime.fromtimestamp(at_s, zone) for at_s in range(first_s, end_s, QUARTER_S))
    return [
        {"value": time.timestamp(), "label": f"{time:%H:%M}"}
        for time in times
        if time.minute == 0 and time.hour % HOURS_PER_LABEL == 0
    ]
