"""Fetch the sources one after another, and write the study for them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hazardmap.errors import HazardmapError, InputError, raise_all
from hazardmap.open_data.area import MARGIN_M, Area
from hazardmap.open_data.client import Client, ServiceError
from hazardmap.open_data.folder import STUDY, Folder, open_folder
from hazardmap.open_data.source import Fetched, Job, Source
from hazardmap.open_data.study_file import OwnAssets, credits_text, study_text
from hazardmap.open_data.tiles import AtSeaError
from hazardmap.phrases import amount, counted, with_and
from hazardmap.runtime.context import Context

Failures = dict[str, HazardmapError]


@dataclass(frozen=True)
class Gathered:
    """What the folder holds now, and what could not be had."""

    study: Path
    contents: dict[str, str]
    """In words, by source."""
    lacks: list[str]
    """What the study needs before it can run."""
    failures: Failures

    def raise_failures(self) -> None:
        """Bad input alone is an InputError."""
        errors = list(self.failures.values())
        if not any(isinstance(error, ServiceError) for error in errors):
            raise_all([error for error in errors if isinstance(error, InputError)])
            return
        causes = [f"  {name}: {error}" for name, error in self.failures.items()]
        remedy = "All else is kept. Fetch again to get only what is missing."
        raise ServiceError("\n".join(["Not fetched:", *causes, remedy]))


def gather(
    path: Path,
    area: Area,
    own: OwnAssets | None,
    sources: Sequence[Source],
    wanted: Collection[str],
    mirror: str | None,
    context: Context,
) -> Gathered:
    """Fill the folder with those of the `sources` that are wanted and not there yet."""
    with closing(Client(mirror, context.progress)) as client, open_folder(path, area) as folder:
        asked = [source for source in sources if source.name in wanted]
        for source in asked:
            folder.check(source)
        margin = f"with {MARGIN_M / 1000:g} km around it"
        context.progress.say(f"Area: {area}, {amount(area.km2)} km² {margin}")
        missing = [source for source in asked if not folder.held(source.name)]
        failures = _fetch(missing, folder, area, client, context)
        held = {one.name: fetched for one in sources if (fetched := folder.held(one.name))}
        for text in (text for fetched in held.values() for text in fetched.warnings):
            context.notes.warn(text)
        if held:
            texts = {
                STUDY: study_text(path, area, held, own),
                "CREDITS.txt": credits_text(sources, held),
            }
            for name, text in texts.items():
                if beside := folder.write(name, text):
                    context.notes.warn(f"Your {name} is kept. Take what is new from {beside}.")
    contents = {name: _in_words(fetched) for name, fetched in held.items()}
    has_grid = own or ("grid" in held and held["grid"].counts)
    lacks = ["a DEM"] * ("dem" not in held) + ["a grid or an inventory"] * (not has_grid)
    return Gathered(path / STUDY, contents, lacks, failures)


def _fetch(
    sources: Sequence[Source], folder: Folder, area: Area, client: Client, context: Context
) -> Failures:
    failures: Failures = {}
    steps: list[tuple[Source, Job, Callable[[], Fetched]]] = []
    sizes = []
    for source in sources:
        job = Job(area, client, context, *folder.work_folders(source))
        with _kept_in(failures, source):
            size, step = source.plan(job)
            sizes.append(f"{source.name} {size}")
            steps.append((source, job, step))
    if sizes:
        context.progress.say(f"To download: {', '.join(sizes)}")
    for source, job, step in steps:
        with _kept_in(failures, source):
            folder.publish(source, step(), job.draft)
    return failures


@contextmanager
def _kept_in(failures: Failures, source: Source) -> Iterator[None]:
    try:
        yield
    except AtSeaError:
        raise
    except (ServiceError, InputError) as error:
        failures[source.name] = error


def _in_words(fetched: Fetched) -> str:
    return with_and([counted(count, noun) for noun, count in fetched.counts.items()] or ["nothing"])
