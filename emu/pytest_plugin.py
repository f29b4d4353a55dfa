"""The fixture `emu_home`. pytest loads this at every start, so the kit is imported only in use."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from emu.testing import SimulatedHome

_HOMES = pytest.StashKey["list[SimulatedHome]"]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("emu").addoption(
        "--emu-real-time",
        action="store_true",
        help="run each emu_home in real time, on real sockets and a real broker",
    )


@pytest.fixture
def emu_home(
    request: pytest.FixtureRequest, tmp_path: Path
) -> "Iterator[Callable[..., SimulatedHome]]":
    """Makes simulated homes, each with emu's daemon. It takes emu.testing.SimulatedHome's keys."""
    from emu.testing import SimulatedHome

    homes: list[SimulatedHome] = []
    request.node.stash[_HOMES] = homes
    with ExitStack() as at_end:

        def make(*device: str, **options: Any) -> SimulatedHome:
            options.setdefault("real_time", request.config.getoption("emu_real_time"))
            options.setdefault("folder", tmp_path / f"home-{len(homes) + 1}")
            homes.append(at_end.enter_context(SimulatedHome(*device, **options)))
            return homes[-1]

        yield make
    homes.clear()  # pytest keeps each test's stash to the end of the run


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed:
        for home in item.stash.get(_HOMES, []):
            report.sections.append(("emu_home", home.explain()))
    return report
