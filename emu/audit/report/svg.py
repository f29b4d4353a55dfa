"""The look of the reports' plots, as SVG that is narrow enough to read on a phone.

No name from a user is ever drawn: the page's own text carries those.
"""

import io
import re
from typing import Any

import matplotlib
from matplotlib.figure import Figure

WIDTH_IN = 4.2
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "emu",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.columnspacing": 1,
    "legend.handlelength": 1.4,
}
styled = matplotlib.rc_context(STYLE)


def to_svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
    )
    svg = text.getvalue()
    # Every plot numbers its groups alike, and one page may not repeat an id.
    return re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
