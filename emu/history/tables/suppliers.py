"""What is known of particular suppliers' files, from suppliers.toml."""

import tomllib
from datetime import datetime
from functools import cache
from pathlib import Path

from emu.config.history import Stamps, Unit
from emu.config.section import Section
from emu.history.cells.words import words_of


class Supplier(Section):
    name: str
    header: list[str]  # each of these starts the name of a column
    stamps: Stamps | None = None
    unit: Unit | None = None  # of the columns that state none
    timezone: str | None = None  # of its clock, if that is not the home's
    add_repeats: bool = False  # rows with the same time are circuits, not corrections
    ignore: list[str] = []
    example: str
    first_start: datetime
    net_kwh: float

    def ignores(self, column: str) -> bool:
        return any(_starts_with(column, name) for name in self.ignore)


def _starts_with(column: str, name: str) -> bool:
    return f"{words_of(column)} ".startswith(f"{words_of(name)} ")


@cache
def suppliers() -> list[Supplier]:
    text = Path(__file__).with_name("suppliers.toml").read_text("utf-8")
    return [Supplier.model_validate(entry) for entry in tomllib.loads(text)["supplier"]]


def supplier_of(header: list[str]) -> Supplier | None:
    for supplier in suppliers():
        if all(any(_starts_with(column, name) for column in header) for name in supplier.header):
            return supplier
    return None
