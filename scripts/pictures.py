"""Take the manual's pictures of the example: `python -m scripts.pictures`."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import hazardmap
from tests.test_tutorials import follow_in_python, follow_the_first_study

ROOT = Path(__file__).resolve().parents[1]

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    example = hazardmap.run(ROOT / "study.toml", Path(folder, "example")).files
    island = follow_the_first_study(Path(folder))
    follow_in_python(island)
    shutil.copyfile(island / "hazard.png", ROOT / "docs/python-hazard.png")
    browser = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    )
    for name, path, width, height in (
        ("map", example["map.html"], 1400, 900),
        ("report", example["report.html"], 1000, 900),
        ("tutorial-map", island / "outputs/map.html", 1200, 720),
    ):
        page = browser.new_page(viewport={"width": width, "height": height})
        page.goto(path.as_uri())
        page.wait_for_timeout(2000)
        picture = Image.open(io.BytesIO(page.screenshot()))
        picture.save(ROOT / f"docs/{name}.png", optimize=True)
