"""What the pages point to is there: links, headings, files and make's targets."""

import re
from itertools import pairwise
from urllib.parse import urlsplit

import pytest

from tests.docs.pages import PAGES, ROOT, code_spans, inline, shell_commands, tokens

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def links(page):
    """The file and the anchor of each link or picture within the project."""
    for token in inline(page, "link_open", "image"):
        link = urlsplit(token.attrs.get("href") or token.attrs["src"])
        if not link.scheme:
            yield (page.parent / link.path).resolve() if link.path else page, link.fragment


def anchors(page):
    """As GitHub makes them from the headings."""
    titles = [text.content for tag, text in pairwise(tokens(page)) if tag.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@each_page
def test_links_lead_to_a_file_and_a_heading(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


@each_page
def test_files_that_a_page_names_exist(page):
    source = r"(benchmarks|deploy|docs|policies|systemd|tests)/[\w./-]*|emu/[\w/]*(/|\.py|\.toml)"
    named = [span for span in code_spans(page) if re.fullmatch(source, span) and "NAME" not in span]
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert set(others) - {path for path, _ in links(readme)} == set()


def test_the_pages_name_real_make_targets_and_the_architecture_page_names_all():
    def named(page):
        commands = [*shell_commands(page), *map(str.split, code_spans(page))]
        return {words[1] for words in commands if len(words) > 1 and words[0] == "make"}

    targets = set(re.search(r"^\.PHONY:(.*)", (ROOT / "Makefile").read_text(), re.M)[1].split())
    assert named(ROOT / "docs/architecture.md") == targets
    assert {target for page in PAGES for target in named(page)} == targets
