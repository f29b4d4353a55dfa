import re
from pathlib import Path

from emu.tariff import LiveForecast

PAGE = (Path(__file__).parents[2] / "docs/tariffs.md").read_text()


def test_each_example_loads(configured):
    examples = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    feeds = [len(LiveForecast(configured(each)).feeds) for each in examples]
    assert feeds == [0, 0, 0, 3, 1]
