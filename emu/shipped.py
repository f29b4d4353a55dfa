"""The configs and tables that come with emu."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel holds them inside the package; a checkout, beside it.
FOLDER = next(
    (folder for folder in [_PACKAGE / "policies"] if folder.is_dir()), _PACKAGE.parent / "policies"
)


def shipped_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def is_shipped(path: Path) -> bool:
    return path.resolve().parent == FOLDER.resolve()


def shipped_file(name: str, suffix: str) -> Path | None:
    """The shipped config (".toml") or table (".npz") of this name, if there is one."""
    return FOLDER / f"{name}{suffix}" if name in shipped_names() else None
