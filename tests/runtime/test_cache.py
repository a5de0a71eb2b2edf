import os
from dataclasses import dataclass

import numpy as np
import pytest

from hazardmap.runtime.cache import Cache
from hazardmap.runtime.context import open_context
from hazardmap.runtime.digest import digest_of


class Copier:
    """A costly step that counts how often it runs."""

    def __init__(self, source):
        self.source, self.runs = source, 0

    def __call__(self, folder):
        self.runs += 1
        (folder / "copy").write_bytes(self.source.read_bytes())

    def through(self, cache):
        return cache.folder("copy", self.source, self) / "copy"


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path / "cache")


@pytest.fixture
def step(tmp_path):
    (tmp_path / "input").write_text("one")
    return Copier(tmp_path / "input")


def test_the_same_content_is_computed_once(cache, step):
    step.through(cache)
    os.utime(step.source, (0, 0))
    assert step.through(cache).read_text() == "one"
    assert step.runs == 1


def test_changed_content_of_the_same_size_and_time_is_not_served_stale(cache, step):
    step.through(cache)
    before = step.source.stat()
    step.source.write_text("two")
    os.utime(step.source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert step.through(cache).read_text() == "two"


def test_new_code_computes_again(cache, step, monkeypatch):
    step.through(cache)
    monkeypatch.setattr("hazardmap.runtime.cache.code_digest", lambda: "another version")
    step.through(cache)
    assert step.runs == 2


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.write_text("onE"),
        lambda file: file.unlink(),
        lambda file: file.with_name("manifest.json").write_bytes(b"\xff{"),
    ],
)
def test_a_damaged_entry_is_computed_again(cache, step, damage):
    damage(step.through(cache))
    assert step.through(cache).read_text() == "one"
    assert step.runs == 2


def test_a_step_that_fails_leaves_nothing(cache):
    with pytest.raises(ZeroDivisionError):
        cache.folder("broken", 1, lambda folder: (folder / "half").write_text("x") / 0)
    assert list(cache.root.iterdir()) == []


def test_arrays_come_back_as_they_went_in(cache):
    cache.arrays("sums", 1, lambda: {"total": np.array([1.5, np.nan])})
    again = cache.arrays("sums", 1, lambda: pytest.fail("computed twice"))
    np.testing.assert_array_equal(again["total"], [1.5, np.nan])


def test_a_checkpoint_goes_on_past_torn_and_damaged_records(cache):
    checkpoint = cache.checkpoint("outages", "case")
    for name, value in {"a": 1.5, "b": 2.5, "c": 3.5}.items():
        checkpoint.append({name: value})
    (file,) = cache.root.rglob("checkpoint")
    file.write_bytes(file.read_bytes().replace(b"2.5", b"9.5")[:-3])
    checkpoint.append({"d": 4.5})
    assert cache.checkpoint("outages", "case").read() == {"a": 1.5, "d": 4.5}
    assert cache.checkpoint("outages", "another case").read() == {}


def test_clearing_spares_what_is_not_an_entry(cache, step):
    step.through(cache)
    (cache.root / "thesis").mkdir()
    cache.clear()
    assert [path.name for path in cache.root.iterdir()] == ["thesis"]


def test_pruning_drops_the_entries_used_longest_ago(cache):
    entries = [
        cache.folder("blob", age, lambda folder: (folder / "data").write_bytes(bytes(1000)))
        for age in range(3)
    ]
    for age, entry in enumerate(entries):
        os.utime(entry, (1000 - age, 1000 - age))
    cache.prune(most_bytes=2500)
    assert [entry.exists() for entry in entries] == [True, True, False]


def test_a_cache_that_cannot_be_written_only_warns(tmp_path, step, monkeypatch):
    monkeypatch.setenv("HAZARDMAP_CACHE_DIR", str(step.source / "under a file"))
    with open_context() as context:
        assert step.through(context.cache).read_text() == "one"
        assert "HAZARDMAP_CACHE_DIR" in context.notes.warnings[0]


def test_inputs_that_differ_have_different_digests():
    @dataclass
    class Settings:
        radius: float

    zeros = np.zeros(2000)
    inputs = [
        *(None, "None", 1, 1.0, "1", True, b"1"),
        *(("a", "b"), ("ab",), (("a",), "b"), {"a": 1}, {"a": 2}, Settings(1), Settings(2)),
        *(zeros, zeros.reshape(2, -1), zeros.view(np.int64), np.insert(zeros[1:], 1000, 1e-30)),
    ]
    assert len({digest_of(one) for one in inputs}) == len(inputs)


def test_an_object_of_unknown_content_is_no_key():
    with pytest.raises(TypeError, match="object"):
        digest_of(object())
