"""The two tutorials, followed to the letter."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).resolve().parents[1] / "docs"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S)


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=os.environ | {"MPLBACKEND": "agg"},  # No window is wanted.
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    return " ".join((done.stdout + done.stderr).split())


def follow_the_first_study(folder):
    """Its folder. Each `toml` block replaces its first table, and each `text` was printed."""
    printed = ""
    for language, text in blocks("tutorial.md"):
        study = folder / "first.toml"
        if language == "text":
            assert " ".join(text.split()) in printed
        elif language == "toml" and study.exists():
            study.write_text(re.sub(r"\[terrain\]\n.+\n", text, study.read_text()))
        elif language == "toml":
            study.write_text(text)
        for command, *arguments in map(shlex.split, text.splitlines() * (language == "sh")):
            if command == "cd":
                folder /= arguments[0]
            else:
                printed = python("-m", command, *arguments, cwd=folder)
    return folder


def follow_in_python(folder, afterwards=""):
    script = "\n".join(text for _, text in blocks("python.md"))
    return python("-c", f"{script}\n{afterwards}", cwd=folder)


def test_both_run_and_give_the_same_ranking(tmp_path):
    folder = follow_the_first_study(tmp_path)
    assert "AUC 0.9" in follow_in_python(folder, "ranked.towers.to_csv('towers.csv')")
    files, objects = (pd.read_csv(folder / at / "towers.csv") for at in ("outputs/landslide", "."))
    columns = ["rank", "id", "hit_chance", "curtailed_mw", "rank_worst"]
    pd.testing.assert_frame_equal(objects[columns], files[columns], atol=1e-5)
    assert (folder / "hazard.png").exists()
