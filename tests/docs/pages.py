"""The manual's pages, read as Markdown."""

import re
import shlex
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def inline(page, *kinds):
    """The pieces of running text of these kinds, such as "code_inline"."""
    return [each for token in tokens(page) for each in token.children or [] if each.type in kinds]


def code_spans(page):
    return [each.content for each in inline(page, "code_inline")]


def blocks(page, *languages):
    """A block that is indented, and not fenced, has the language ""."""
    code = [token for token in tokens(page) if token.type in ("fence", "code_block")]
    return [token.content for token in code if token.info in languages]


def shell_commands(page):
    """The words of each command in the page's blocks."""
    lines = []
    for block in blocks(page, "sh", ""):
        lines += block.replace("\\\n", " ").splitlines()
    for block in blocks(page, "console"):
        lines += re.findall(r"^\$ (.*)", block.replace("\\\n", " "), re.MULTILINE)
    known = [line for line in lines if re.match(r"\s*(sudo )?(emu|make) ", line)]
    return [tuple(shlex.split(line, comments=True)) for line in known]


def merged(base, own):
    if isinstance(base, dict) and isinstance(own, dict):
        return base | {key: merged(base.get(key), value) for key, value in own.items()}
    return own
