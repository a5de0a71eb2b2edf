"""Build the zip that QGIS installs: `python qgis_plugin/build.py [FOLDER]`."""

import sys
import zipfile
from pathlib import Path

PLUGIN = Path(__file__).resolve().with_name("hazardmap_qgis")


def build(folder):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{PLUGIN.name}.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(PLUGIN.rglob("*")):
            if file.suffix in (".py", ".svg", ".txt"):
                archive.write(file, file.relative_to(PLUGIN.parent))
        archive.write(PLUGIN.parents[1] / "LICENSE", f"{PLUGIN.name}/LICENSE")
    return path


if __name__ == "__main__":
    print(build(Path(sys.argv[1] if len(sys.argv) > 1 else "dist")))
