"""Run the manual's examples, as its tests do, and draw its figures again from them.

    python -m pipelines.manual [PAGE.md ...]

A page's figure is the file of the same name that its examples write. A figure named
atlas.png or atlas-….png is a screenshot of the report that they write, which needs Chromium.
"""

import contextlib
import glob
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import daskextremes as dx
from daskextremes.cli import main as command
from pipelines.idf_files import write_idf_files

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"(<!-- needs: \w+ -->\n)?```(python|sh)\n(.*?)```", re.S)
QUIET_CHROMIUM = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]


def examples(page: Path) -> list[tuple[str, str]]:
    """Each block's language and code, unless a comment before it says what more it needs."""
    blocks = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    return [(kind, code) for needs, kind, code in blocks if not needs]


def needs_climate_data(page: Path) -> bool:
    return any("paris-heat" in code or "ON/" in code for _, code in examples(page))


def run_examples(page: Path) -> None:
    """In order, in the current folder."""
    if needs_climate_data(page):  # third-party files, which lie beside the checkout
        for name in ("paris-heat.nc", "paris-heat-ensemble.nc", "gmst.csv"):
            shutil.copyfile(ROOT.parent / "shared/data/climate" / name, name)
    if any("ON/" in code for _, code in examples(page)):
        canada = ROOT.parent / "shared/data/idf-canada"
        maxima = dx.read(canada / "maxima.csv.gz", canada / "sites.csv", select={"province": "ON"})
        write_idf_files(maxima, Path("ON"))
    namespace: dict[str, object] = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(code, namespace)
            continue
        for line in code.replace("\\\n", " ").splitlines():
            program, *words = shlex.split(line, comments=True) or ["daskextremes"]
            words = [path for word in words for path in sorted(glob.glob(word)) or [word]]
            if program != "daskextremes" or (words and command(words) != 0):
                raise RuntimeError(f"This line of {page.name} failed: {line}")


def photograph(report: Path, picture: str) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=QUIET_CHROMIUM
        )
        page = browser.new_page(viewport={"width": 1272, "height": 880})
        page.goto(report.resolve().as_uri())
        page.wait_for_selector("#rows tr")
        box = page.locator("#atlas").bounding_box()
        whole = {"x": 0, "y": 0, "width": 1272, "height": box["y"] + box["height"] + 16}
        page.screenshot(path=picture, clip=whole, full_page=True)


def redraw(page: Path) -> None:
    figures = re.findall(r"\]\(images/(.+?)\)", page.read_text(encoding="utf-8"))
    if not (figures and examples(page)):
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_examples(page)
        for name in figures:
            if name.startswith("atlas"):
                photograph(next(Path().rglob("report.html")), name)
            if Path(name).exists():
                shutil.copy(name, ROOT / "docs/images")


if __name__ == "__main__":
    for each in [Path(name).resolve() for name in sys.argv[1:]] or ROOT.glob("docs/*.md"):
        redraw(each)
