import hashlib
import subprocess
import sys

from hazardmap.app.cli.example import write_example

COMMAND = [sys.executable, "-m", "hazardmap"]


def hazardmap_command(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    text = {"encoding": "utf-8", "errors": "replace"}
    return subprocess.run(command, capture_output=True, timeout=600, **text, **options)


def contents(folder):
    """The digest of each file that a user sees, by its name within the folder."""
    names = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()]
    shown = [name for name in names if not name.startswith(".")]
    return {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in shown}


def quick_example(folder):
    """The example under the regression, for tests that have no use for its forests."""
    return _changed_example(folder, {'"auto"\n': '"regression"\n'})


def sparse_example(folder):
    """The example with a ninth of its landslides, whose forests grow quickly."""
    path = '"vectors/landslides.gpkg"'
    few = f'{{ path = {path}, where = "year >= 2021" }}'
    return _changed_example(folder, {path: few, "failures =": "# failures ="})


def _changed_example(folder, changes):
    study = write_example(folder)
    for old, new in changes.items():
        study.write_text(study.read_text("utf-8").replace(old, new), "utf-8")
    return study
