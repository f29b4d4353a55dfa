"""Excel workbooks and zip archives, as tables of lines."""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path, PurePosixPath
from typing import Any

from emu.errors import EmuError
from emu.history.formats.text import (
    MAX_BYTES,
    MAX_MARKUP_BYTES,
    ByteSource,
    blocks_of,
    too_much_markup,
)
from emu.history.tables.header import MAX_COLUMNS

MAX_MEMBERS = 1000
MAX_PACKING = 200  # times; readings pack 5 to 30 times, and a zip bomb 1,000
MAX_SHEET_ROWS = 1_048_576  # Excel's own
_MAX_LOADED_BYTES = 30_000_000  # of the parts of a workbook that are held in memory whole
_SMALL_BYTES = 1_000_000
_READINGS = re.compile(r"[^.].*\.(csv|tsv|txt|xml)|nem12.*", re.I)  # NEM12 needs no suffix


def open_archive(source: ByteSource) -> zipfile.ZipFile:
    """The sizes that an archive states can be trusted, since no more than that is ever unpacked."""
    path = source.path
    if source.packed:
        raise EmuError(f"{path}: is an archive within an archive. Unpack it.")
    try:
        archive = zipfile.ZipFile(source.stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise EmuError(
            f"{path}: is a damaged workbook or zip archive. Download it again, or save it as CSV."
        ) from None
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    if "xl/workbook.xml" in archive.namelist():
        sheets = sum(m.file_size for m in members if m.filename.startswith("xl/worksheets/sheet"))
        if size > MAX_MARKUP_BYTES:
            raise too_much_markup(path)
        if size - sheets > _MAX_LOADED_BYTES:
            raise EmuError(
                f"{path}: has over {_MAX_LOADED_BYTES / 1e6:g} MB of text. Save it as CSV."
            )
    bomb = any(m.file_size > max(_SMALL_BYTES, MAX_PACKING * m.compress_size) for m in members)
    if (
        bomb
        or size > min(MAX_BYTES, MAX_PACKING * source.size + _SMALL_BYTES)
        or len(members) > MAX_MEMBERS
    ):
        raise EmuError(
            f"{path}: unpacks to {size / 1e6:,.0f} MB in {len(members):,} parts. The limit is "
            f"{MAX_PACKING} times its size, {MAX_BYTES / 1e9:g} GB and {MAX_MEMBERS:,} parts. "
            "Download it again, as CSV."
        )
    usual = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if any(member.flag_bits & 0x61 or member.compress_type not in usual for member in members):
        raise EmuError(f"{path}: has a password or an unusual packing. Unpack it yourself.")
    return archive


def members_in(
    path: Path, archive: zipfile.ZipFile
) -> Generator[tuple[str, ByteSource], None, None]:
    members = [m for m in archive.infolist() if _READINGS.fullmatch(PurePosixPath(m.filename).name)]
    # A download of both gas and electricity tells them apart by the files' names.
    members = [m for m in members if not re.search(r"(?<![a-z])gas(?![a-z])", m.filename, re.I)]
    if not members:
        raise EmuError(f"{path}: holds no CSV or XML file. Unpack it, or save it as .xlsx or CSV.")
    if sum(m.file_size for m in members if m.filename.lower().endswith("xml")) > MAX_MARKUP_BYTES:
        raise too_much_markup(path)
    for member in members:
        with archive.open(member) as stream:
            yield "", ByteSource(path, stream, member.file_size, packed=True)


@contextmanager
def _sound_workbook(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, and some quote a cell
            yield
    except EmuError:
        raise
    except Exception:  # openpyxl lets through whatever its parsers raise
        raise EmuError(
            f"{path}: is a damaged workbook, or one with XML entities, which emu refuses. "
            "Download it again, or save it as CSV."
        ) from None


def sheets_in(source: ByteSource) -> Generator[tuple[str, Iterator[list[str]]], None, None]:
    import openpyxl  # type: ignore[import-untyped]

    with _sound_workbook(source.path):
        book = openpyxl.load_workbook(
            source.stream, read_only=True, data_only=True, keep_links=False
        )
    try:
        for sheet in book.worksheets:
            yield sheet.title, blocks_of(source.path, _sheet_lines(source.path, sheet))
    finally:
        book.close()


def _sheet_lines(path: Path, sheet: Any) -> Iterator[str]:
    with _sound_workbook(path):
        sheet.reset_dimensions()  # which many programs state wrongly
        for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            if number > MAX_SHEET_ROWS or len(row) > MAX_COLUMNS:
                raise EmuError(
                    f"{path}: has a sheet of more than {MAX_SHEET_ROWS:,} rows or {MAX_COLUMNS:,} "
                    "columns. Save the readings alone, as CSV."
                )
            cells = list(map(_as_text, row))
            # A CSV file that was opened with the wrong separator has each line in one cell.
            yield "\t".join(cells).rstrip("\t")


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9f}"  # never three decimals, which could be a thousands mark
    if isinstance(value, datetime):
        return f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour, minutes=value.minute, seconds=value.second + value.microsecond / 1e6
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else " ".join(str(value).split())
