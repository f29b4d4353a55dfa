"""Small private files that are either whole and of a known version, or are set aside.

Each kind of file has its own version. A model that changes lists its `MIGRATIONS`: the first turns
the content of version 1 into that of version 2, and so on.
"""

import json
import logging
import os
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from emu.files import replacing

BLOCK_BYTES = 4096  # whole blocks of the disk, whatever it holds: a size could hint at a belief
MAX_BYTES = 1 << 20

Migration = Callable[[dict[str, Any]], dict[str, Any]]
Content = TypeVar("Content", bound=BaseModel)

log = logging.getLogger(__name__)


def write_record(path: Path, content: BaseModel) -> None:
    fields = content.model_dump(mode="json")
    version = len(_migrations(type(content))) + 1
    text = json.dumps({"version": version, "crc32": _checksum(fields), "content": fields})
    with replacing(path, mode=0o600) as file:
        file.write(text.encode().ljust((len(text) // BLOCK_BYTES + 1) * BLOCK_BYTES - 1) + b"\n")
        with suppress(OSError):  # what root writes by hand must stay readable for the service
            os.fchown(file.fileno(), path.parent.stat().st_uid, -1)


def read_record(path: Path, kind: type[Content], set_aside: bool = True) -> Content | None:
    """None where there is no such file, or one that is of no use."""
    try:
        with path.open("rb") as file:
            record = json.loads(file.read(MAX_BYTES))
        migrations = _migrations(kind)
        if record["version"] not in range(1, len(migrations) + 2):
            problem = "is of a format version that this emu does not know"
        elif record["crc32"] != _checksum(record["content"]):
            problem = "is damaged (its checksum is wrong)"
        else:
            content = record["content"]
            for migrate in migrations[record["version"] - 1 :]:
                content = migrate(content)
            return kind.model_validate(content)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except (ValueError, KeyError, TypeError, RecursionError):
        problem = "is damaged"
    if set_aside:
        aside = path.with_name(f"{path.name}.damaged")
        with suppress(OSError):
            path.replace(aside)
            problem += f", and has been set aside as {aside.name}"
    log.warning("%s %s. Going on without it", path, problem)
    return None


def _migrations(kind: type[BaseModel]) -> tuple[Migration, ...]:
    return getattr(kind, "MIGRATIONS", ())


def _checksum(fields: object) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())
