"""The API reference is complete, and the manual's links and names lead somewhere."""

import functools
import re

import pytest

import jaxsim as js
from tests.releases.interface import exported
from tests.support import ROOT
from tests.test_docs import PAGES

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def exists(name):
    return functools.reduce(lambda at, part: getattr(at, part, None), name.split("."), js)


def test_the_reference_lists_each_exported_name_once_and_no_other():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES if page.parent.name == "api")
    assert sorted(re.findall(r"^\| `js\.(\S+)` \|", text, re.M)) == sorted(exported())
    assert not [name for name, value in exported().items() if not value.__doc__]


@each_page
def test_relative_links_resolve(page):
    links = re.findall(r"\]\(([^):\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))
    assert not [link for link in links if not resolves(link, page)]


@each_page
def test_the_names_and_experiments_mentioned_exist(page):
    text = page.read_text(encoding="utf-8")
    names = re.findall(r"\bjs\.(\w+(?:\.\w+)?)", text)
    names += re.findall(r"`((?:finite|mcmc|models|plots|studies)\.\w+)", text)
    assert not [name for name in names if exists(name) is None]
    scripts = re.findall(r"-m (experiments\.[a-z_.]+\w)", text)
    assert not [name for name in scripts if not (ROOT / f"{name.replace('.', '/')}.py").exists()]
