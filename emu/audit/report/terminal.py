"""Sentences and tables in a terminal."""

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from emu.audit.report.table import ReportTable


def say(sentence: str = "", bold: bool = False) -> None:
    Console().print(_plain(sentence), style="bold" if bold else None)


def show_table(table: ReportTable) -> None:
    grid = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(table.header):
        grid.add_column(_plain(name), justify="right" if place else "left", no_wrap=place > 0)
    for row in table.rows:
        grid.add_row(*map(_plain, row))
    Console().print("", _plain(table.title), grid, sep="\n")


def _plain(text: str) -> Text:
    """Users' names are neither markup nor control codes."""
    return Text("".join(letter if letter.isprintable() else " " for letter in text))
