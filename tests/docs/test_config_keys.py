"""The TOML examples are valid, and the config's page agrees with the code on the keys."""

import re
import tomllib

import pytest
import tomli_w

from emu.config import Config, load_config
from emu.devices.profile import load_profile
from tests.docs.pages import PAGES, ROOT, blocks, code_spans, merged

CONFIG_PAGE = ROOT / "docs/config.md"
# What an example may take for granted. Nothing connects to the address.
REST_OF_A_CONFIG = {
    "timezone": "UTC",
    "battery": {"capacity_wh": 5000, "max_charge_w": 3000, "max_discharge_w": 3000},
    "appliances": [{"name": "kettle"}],
    "home_assistant": {"url": "http://example.invalid", "token_file": "token"},
}
EXAMPLES = [
    pytest.param(page, text, id=f"{page.name}-{number}")
    for page in PAGES
    for number, text in enumerate(blocks(page, "toml"), start=1)
]


def config_keys():
    schema = Config.model_json_schema()
    return {key for each in (schema, *schema["$defs"].values()) for key in each["properties"]}


def table_keys():
    """What the config's page lists in its columns called Key or Keys."""
    for table in re.findall(r"(?:^\|.*\n)+", CONFIG_PAGE.read_text(), re.MULTILINE):
        for heading, *cells in zip(*(row.split("|") for row in table.splitlines()), strict=True):
            if heading.strip() in ("Key", "Keys"):
                yield from re.findall(r"`(.*?)`", " ".join(cells))


@pytest.mark.parametrize(("page", "text"), EXAMPLES)
def test_an_example_is_taken_by_the_reader_that_it_is_for(page, text, tmp_path):
    keys, path = tomllib.loads(text), tmp_path / "example.toml"
    if page.name == "profiles.md":
        path.write_text(text)
        assert load_profile(str(path), "inverter").control
    else:
        path.write_text(tomli_w.dumps(merged(REST_OF_A_CONFIG, keys)))
        assert load_config(path).model_fields_set >= keys.keys()


def test_the_configs_page_names_every_key():
    named = {word for span in code_spans(CONFIG_PAGE) for word in re.findall(r"\w+", span)}
    assert config_keys() - named == set()


def test_the_configs_page_lists_no_key_that_emu_would_refuse():
    listed = set(table_keys())
    assert {"capacity_wh", "revert_s"} <= listed
    assert listed - config_keys() == set()
