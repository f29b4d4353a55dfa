"""A history file as tables of lines, whatever its format."""

from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from emu.errors import EmuError
from emu.history.formats.eiep import eiep_lines, is_eiep
from emu.history.formats.nem12 import is_nem12, nem12_lines
from emu.history.formats.text import ByteSource, blocks_of, first_bytes, opened, text_blocks
from emu.history.notes import Notes
from emu.history.tables.day_rows import dated, has_day_headings

Tables = Generator[tuple[str, Iterator[list[str]]], None, None]  # each one's title and lines

_ZIP = b"PK\x03\x04"


def tables_in(path: Path, encoding: str | None, notes: Notes) -> Tables:
    # The readers of XML and workbooks are imported late, since they are slow to load.
    with opened(path) as source:
        if not first_bytes(source).startswith(_ZIP):
            yield "", _lines(source, encoding, notes)
            return
        from emu.history.formats.archives import members_in, open_archive, sheets_in

        with open_archive(source) as archive:
            if "xl/workbook.xml" in archive.namelist():
                with closing(sheets_in(source)) as sheets:
                    yield from sheets
            else:
                with closing(members_in(path, archive)) as members:
                    for title, member in members:
                        yield title, _lines(member, encoding, notes)


def _lines(source: ByteSource, encoding: str | None, notes: Notes) -> Iterator[list[str]]:
    start = first_bytes(source).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if start.startswith(b"<"):
        from emu.history.formats.green_button import green_button_lines

        return blocks_of(source.path, green_button_lines(source, notes))
    if start.startswith((b"{", b"[{", b"[\n", b"[\r")):
        raise EmuError(f"{source.path}: is JSON, which emu does not read. Download it as CSV.")
    blocks = text_blocks(source, encoding)
    first = next(blocks, [])
    blocks = chain([first], blocks)
    lines = chain.from_iterable(blocks)
    if separator := is_nem12(first):
        return blocks_of(source.path, nem12_lines(source.path, lines, separator, notes))
    if separator := is_eiep(first):
        return blocks_of(source.path, eiep_lines(source.path, lines, separator))
    if first and first[0].upper().startswith("100,NEM13"):
        raise EmuError(f"{source.path}: is NEM13, which has no intervals. Ask for NEM12.")
    return dated(blocks) if has_day_headings(first) else blocks
