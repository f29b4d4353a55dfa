import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from emu import pytest_plugin
from tests.support.broker import running_broker
from tests.support.scenes import Cancel, playing

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


def pytest_addoption(pluginmanager):
    if not pluginmanager.has_plugin("emu"):  # a checkout that is not installed has no entry point
        pluginmanager.register(pytest_plugin, "emu")


@pytest.fixture(scope="session")
def real_data():
    """The folder of measured households, which is no part of the project."""
    beside = Path(__file__).parents[2].glob("*/data/eco-house2-minutes.csv.gz")
    folder = os.environ.get("EMU_DATA") or next((file.parent for file in beside), None)
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the ECO and REFIT files: set EMU_DATA to their folder")
    return Path(folder)


@pytest.fixture
def broker(tmp_path):
    with running_broker(tmp_path) as broker:
        yield broker


@pytest.fixture
def kettle_home(emu_home):
    """Makes homes with a kettle on a plug, whose daemon plays a strategy of the test's."""
    with ExitStack() as at_end:

        def make(strategy=Cancel, config="", base="home-battery", device="sungrow", **options):
            at_end.enter_context(playing(strategy))
            return emu_home(device, base=base, config=config, **options)

        yield make


def pytest_collection_modifyitems(items):
    """The test that waits for five minutes starts first, so that the others run meanwhile."""
    items.sort(key=lambda item: item.path.name != "test_real_time.py")
