"""Take the README's pictures of the example: `python -m scripts.pictures`."""

import io
import shutil
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import hazardmap

ROOT = Path(__file__).resolve().parents[1]
WINDOWS = {"map": (1400, 900), "report": (1000, 900)}

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    results = hazardmap.run(ROOT / "study.toml", folder)
    browser = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    )
    for name, (width, height) in WINDOWS.items():
        page = browser.new_page(viewport={"width": width, "height": height})
        page.goto(results.files[f"{name}.html"].as_uri())
        page.wait_for_timeout(2000)
        picture = Image.open(io.BytesIO(page.screenshot()))
        picture.save(ROOT / f"docs/{name}.png", optimize=True)
