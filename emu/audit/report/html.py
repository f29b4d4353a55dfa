"""The parts of a report: one HTML page that needs no other file, no script and no network.

Every function here escapes the text that it is given, so that a name from a file stays text.
"""

import re
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from emu.audit.report.table import ReportTable

_FLAG = re.compile(r"(?<= )--[a-z-]+( \d+)?")


def document(title: str, parts: Iterable[str]) -> str:
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">",
        text("title", title),
        f"<style>{files(__package__).joinpath('page.css').read_text()}</style></head><body><main>",
        *parts,
        "</main></body></html>\n",
    ]
    return "\n".join(lines)


def text(tag: str, content: str, style: str = "") -> str:
    opening = f'{tag} class="{style}"' if style else tag
    unbroken = _FLAG.sub(r"<code>\g<0></code>", escape(content))
    return f"<{opening}>{unbroken}</{tag}>"


def bullets(items: Iterable[str]) -> str:
    return f"<ul>{''.join(text('li', item) for item in items)}</ul>"


def section(title: str, panels: Iterable[str]) -> str:
    return f'<section>{text("h2", title)}<div class="panels">{"".join(panels)}</div></section>'


def figure(title: str, svg: str, caption: str, below: str = "") -> str:
    drawn = f"<figure>{labelled(svg, title)}{text('figcaption', caption)}</figure>"
    return f"<div>{text('h3', title)}{drawn}{below}</div>"


def labelled(svg: str, label: str) -> str:
    return svg.replace("<svg", f'<svg role="img" aria-label="{escape(label)}"', 1)


def table(content: ReportTable) -> str:
    header = "".join(f"<th>{_breakable(name)}</th>" for name in content.header)
    rows = "".join(f"<tr>{''.join(map(_cell, row))}</tr>" for row in content.rows)
    return f'<div class="scroll"><table><tr>{header}</tr>{rows}</table></div>'


def _breakable(name: str) -> str:
    """A heading that a phone can fit into a narrow column."""
    return escape(name).replace("/", "<wbr>/").replace("consumption", "consump&shy;tion")


def _cell(content: str) -> str:
    """What a cell has in brackets goes below it, which keeps the columns narrow."""
    main, _, aside = content.removesuffix(")").partition(" (")
    return f"<td>{escape(main)}{text('small', aside) if aside else ''}</td>"
