import pytest

from pipelines.manual import QUIET_CHROMIUM


@pytest.fixture(scope="module")
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)


@pytest.fixture
def visit(browser):
    """Open an atlas. It must raise no error, ask for nothing but itself, and fit its window."""
    pages, trouble = [], []

    def visit(path, width=1280, fragment=""):
        page = browser.new_page(viewport={"width": width, "height": 900}, has_touch=width < 500)
        pages.append(page)
        own = ("data:", "blob:", path.as_uri())
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda sent: sent.url.startswith(own) or trouble.append(sent.url))
        page.goto(path.as_uri() + fragment)
        page.wait_for_selector("#rows tr")
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield visit
    for page in pages:
        page.close()
    assert trouble == []
