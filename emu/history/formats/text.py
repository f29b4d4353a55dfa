"""A history file as blocks of lines, whatever its compression, encoding and line ends."""

import gzip
import io
import os
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emu.config.encoding import decoded, encoding_of
from emu.errors import EmuError

MAX_BYTES = 1_000_000_000  # of one file, unpacked
MAX_MARKUP_BYTES = 200_000_000  # of XML or a workbook, which are far slower to read
MAX_LINES = 20_000_000
MAX_LINE_CHARS = 50_000
BLOCK_CHARS = 250_000

_GZIP = b"\x1f\x8b"
_BEST_GZIP_RATIO = 1032
_NOT_TEXT = {
    b"PK\x03\x04": "an archive within an archive. Unpack it",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook. Save it as CSV, or as .xlsx with no password",
    b"SQLite format": "a database. Export its history as CSV",
    b"%PDF": "a PDF. Download the readings as CSV",
    b"BZh": "packed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
}


@dataclass(frozen=True)
class ByteSource:
    path: Path
    stream: Any  # of bytes, unpacked, with `peek`
    size: int  # unpacked, as far as that is known beforehand
    packed: bool


def first_bytes(source: ByteSource) -> bytes:
    return bytes(source.stream.peek(64)[:64])


@contextmanager
def opened(path: Path) -> Iterator[ByteSource]:
    with readable(path), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if not file.peek(2).startswith(_GZIP):
            yield ByteSource(path, file, size, packed=False)
            return
        if file.seekable():
            # The last four bytes give the unpacked size. In a file that was cut off they
            # are noise, which is most often more than gzip could have packed into it.
            stated = int.from_bytes(os.pread(file.fileno(), 4, max(size - 4, 0)), "little")
            size = max(size, stated if stated <= _BEST_GZIP_RATIO * size else 0)
        yield ByteSource(path, gzip.GzipFile(fileobj=file), size, packed=True)


@contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong in reading bytes into a message."""
    from zipfile import BadZipFile

    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile, BadZipFile) as error:
        raise EmuError(
            f"{path}: is a damaged or cut-off gzip or zip file. Copy it again."
        ) from error
    except OSError as error:
        raise EmuError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


def read_blocks(path: Path, encoding: str | None) -> Generator[list[str], None, None]:
    with opened(path) as source:
        yield from text_blocks(source, encoding)


def text_blocks(source: ByteSource, encoding: str | None) -> Iterator[list[str]]:
    path, start = source.path, first_bytes(source)
    for magic, kind in _NOT_TEXT.items():
        if start.startswith(magic):
            raise EmuError(f"{path}: is {kind}.")
    if source.size > MAX_BYTES:
        raise _too_large(path, source.packed)
    # Where a letter takes one byte, the first that tells the encoding may come in any block.
    wide = encoding_of(start[: len(start) // 4 * 4], encoding)
    is_wide = wide.startswith(("utf_16", "utf_32"))
    chars = count = 0
    with (
        readable(path),
        io.TextIOWrapper(source.stream, wide if is_wide else "latin_1", "replace") as text,
    ):
        while block := text.read(BLOCK_CHARS):
            block += text.readline(MAX_LINE_CHARS + 1)
            chars += len(block)
            # A power cut leaves zero bytes in a log, and joined files leave their marks.
            block = block.replace("\0", "")
            if not (is_wide or block.isascii()):
                block = decoded(block.encode("latin_1"), encoding)
            lines = block.replace("\ufeff", "").removesuffix("\n").split("\n")
            _check_lengths(path, lines, count)
            count += len(lines)
            # Refuse at once a file that, going on like this, will have far too many lines.
            on_course = count * source.size / chars
            if chars > MAX_BYTES or count > MAX_LINES or on_course > 2 * MAX_LINES:
                raise _too_large(path, source.packed)
            yield lines


def blocks_of(path: Path, lines: Iterable[str]) -> Iterator[list[str]]:
    """Lines that were made from another format, held to the limits of a text file."""
    block: list[str] = []
    chars = count = 0
    for line in lines:
        block.append(line)
        before, chars = chars, chars + len(line) + 1
        if chars // BLOCK_CHARS > before // BLOCK_CHARS:
            _check_lengths(path, block, count)
            count += len(block)
            if chars > MAX_BYTES or count > MAX_LINES:
                raise _too_large(path, packed=False)
            yield block
            block = []
    if block:
        _check_lengths(path, block, count)
        yield block


def _check_lengths(path: Path, lines: list[str], before: int) -> None:
    if len(longest := max(lines, key=len)) > MAX_LINE_CHARS:
        raise EmuError(
            f"{path}, line {before + lines.index(longest) + 1}: is longer than "
            f"{MAX_LINE_CHARS:,} characters. Export the history as CSV."
        )


def _too_large(path: Path, packed: bool) -> EmuError:
    return EmuError(
        f"{path}: is past the limit of {MAX_BYTES / 1e9:g} GB or {MAX_LINES:,} lines a file"
        f"{', or is cut off' if packed else ''}. Export fewer days or sensors."
    )


def too_much_markup(path: Path) -> EmuError:
    return EmuError(
        f"{path}: unpacks to more than the limit of {MAX_MARKUP_BYTES / 1e6:g} MB for XML and "
        "workbooks. Download fewer days, or save it as CSV."
    )
