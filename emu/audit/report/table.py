"""A table that the page and the terminal share."""

from typing import NamedTuple


class ReportTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
