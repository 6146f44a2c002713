"""The manual's site builds, and works in a browser that has no network."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.releases.interface import exported
from tests.support import ROOT
from tests.test_notebooks import NOTEBOOKS

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("site"), pytest.mark.timeout(1500)]

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1400,1000""".split()


def build(folder, *options):
    pytest.importorskip("mkdocs", reason="The site needs the extra `docs`.")
    command = [sys.executable, "-m", "mkdocs", "build", *options]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    done = build(ROOT, "--site-dir", str(folder))
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("The site was NOT opened in a browser: install chromium and chromium-driver.")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS, "--host-resolver-rules=MAP * ~NOTFOUND", *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        chromium.implicitly_wait(60)
        yield chromium
        assert not chromium.get_log("browser")  # Such as a file that failed to load.


def drawn(browser, selector):
    """The width and height on the screen of each element, or 0 for a picture that did not load."""
    return browser.execute_script(
        """return [...document.querySelectorAll(arguments[0])].map((element) => {
            const box = element.getBoundingClientRect();
            return element.naturalWidth === 0 ? [0, 0] : [box.width, box.height];
        })""",
        selector,
    )


def test_search_finds_a_page_and_leads_to_it(site, browser):
    browser.get((site / "index.html").as_uri())
    browser.find_element("name", "query").send_keys("Doeblin")
    browser.find_element(
        "css selector", ".md-search-result a[href*='methods/doeblin.html']"
    ).click()
    heading = browser.find_element(
        "xpath", "//article[contains(@class, 'md-content')]/h1[@id='doeblin-chains']"
    )
    assert heading.is_displayed()


def test_formulas_are_typeset(site, browser):
    browser.get((site / "methods/regenerative.html").as_uri())
    above, below = browser.find_elements("css selector", "math[display=block] mfrac > *")[:2]
    assert 5 < above.rect["height"] <= below.rect["y"] - above.rect["y"]
    fonts = "return document.fonts.ready.then((set) => [...set].map((f) => [f.family, f.status]))"
    assert ["STIX Two Math", "loaded"] in browser.execute_script(fonts)
    assert not set("$\\") & set(browser.find_element("css selector", ".md-content").text)


def test_each_first_page_method_and_notebook_shows_a_picture(site, browser):
    pages = [site / "index.html", *site.glob("start/*.html"), *site.glob("methods/*.html")]
    pages.remove(site / "methods/index.html")
    for page in pages + [site / f"tutorials/{path.stem}.html" for path in NOTEBOOKS]:
        browser.get(page.as_uri())
        sizes = drawn(browser, ".md-content img")
        assert sizes, page.name
        assert all(width > 200 and height > 50 for width, height in sizes), page.name
        assert page.parent.name != "tutorials" or drawn(browser, ".output table"), page.name


def test_the_reference_has_every_name_with_its_docstring(site):
    text = "".join(page.read_text(encoding="utf-8") for page in site.glob("reference/api/*.html"))
    assert not [name for name in exported() if f'id="jaxsim.{name}"' not in text]
    assert "Stop with the replication that brings the total" in text
    assert 'id="jaxsim.Chain.move"' not in text  # A hook, which is not public.


@pytest.mark.parametrize("link", ["gone.md", "index.md#gone", "../experiments/gone.py"])
def test_a_broken_link_fails_the_build(link, tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs" / "index.md").write_text(f"# A page\n\n[A link]({link})")
    settings = f"INHERIT: {ROOT / 'mkdocs.yml'}\nnav: [index.md]\nplugins: []\nhooks: []\n"
    (tmp_path / "mkdocs.yml").write_text(settings)
    done = build(tmp_path)
    assert done.returncode != 0
    assert f"contains a link '{link}'" in done.stderr
