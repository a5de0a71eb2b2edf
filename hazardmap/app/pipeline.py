"""Check a study, run its analyses, and publish their results."""

import hashlib
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hazardmap.app.publish.folder import claim_folder
from hazardmap.app.study import Study, StudyInput, analysis_of, load_study, report_of
from hazardmap.errors import InputError
from hazardmap.inputs import SharedInputs
from hazardmap.io.files import is_lock
from hazardmap.phrases import with_and
from hazardmap.results.analysis import AnalysisResult, StudyResult
from hazardmap.runtime.context import Context, open_context
from hazardmap.runtime.digest import versions
from hazardmap.runtime.notes import Notes
from hazardmap.schema.tables import GridSettings

_SPENDING = ("loss", "reinforcement")
_MEGAWATTS = re.compile(r"\b[kMG]Wh?\b")


@dataclass(frozen=True)
class Finished:
    """A published run."""

    result: StudyResult
    folder: Path
    files: Mapping[str, Path]


def check(path: Path, links: Path | None = None) -> Notes:
    """Read every input of a study and solve its intact case. The notes hold all that is wrong.

    `links` is a GeoPackage to write the lines' links to.
    """
    study = load_study(path)
    with open_context(seed=study.heading.seed, cache=False) as context:
        shared = _shared_inputs(study, context)
        _prepare(study, None, shared, context)
        if links:
            from hazardmap.app.export.links import write_links

            with context.notes.collecting():
                write_links(shared.grid(), links, context.notes)
        return context.notes


def run_study(given: StudyInput, out: Path, only: str | None = None, **services: Any) -> Finished:
    """Run a study into the folder `out`. `services` are the options of `open_context`."""
    study = load_study(given)
    services["compression"] = study.heading.compression
    with (
        # Libraries add filters as they are imported, and threads can restore them out of turn.
        warnings.catch_warnings(),
        claim_folder(out) as folder,
        open_context(seed=study.heading.seed, scratch_in=folder.work, **services) as context,
    ):
        shared = _shared_inputs(study, context)
        prepared = _prepare(study, only, shared, context)
        context.notes.attempt(folder.check_replaceable, context.notes.input_files)
        for name in prepared:
            context.notes.attempt(folder.check_subfolder, name)
        context.notes.raise_errors()
        context.progress.say(f"{study.name}: {', '.join(context.notes.sizes)}".rstrip(": "))
        if dropped := [name for name in folder.earlier_analyses() if name not in prepared]:
            context.progress.say(
                f"Old and new results never mix, so those of {', '.join(dropped)} in {out} will "
                "go when this run ends. To keep them, choose another folder with --out."
            )
        checksums = input_checksums(context.notes.input_files, study.folder)
        checksums |= context.notes.input_tables
        results: dict[str, AnalysisResult] = {}
        for name, inputs in prepared.items():
            found = analysis_of(name).run(inputs, context, dict(results))
            results[name] = report_of(name).present(found, context)
        context.notes.raise_errors()
        context.workers.close()
        if outages := shared.outages_solved():
            context.progress.say(outages)
        if shared.has_broken_case:
            results = {name: _without_megawatts(one) for name, one in results.items()}
        result = _gather(study, results, checksums, context.notes)
        with context.progress.step("Writing the results"):
            from hazardmap.app.export.outputs import write_outputs

            write_outputs(result, folder.staging, context)
            files = folder.publish(context.notes.input_files, context.progress.say)
        return Finished(result, out, files)


def _shared_inputs(study: Study, context: Context) -> SharedInputs:
    no_grid = GridSettings()
    no_grid.locate(str(study.path or ""), "grid")
    no_terrain = InputError(
        study.source, "There is no [terrain] table", "Add one, with dem = the DEM's tiles"
    )
    # For a table that could not be read, the analyses meet an error that is already listed.
    terrain = study.tables.get("terrain", no_terrain) or study.errors[0]
    return SharedInputs(terrain, study.tables.get("grid", no_grid) or study.errors[0], context)


def _prepare(
    study: Study, only: str | None, inputs: SharedInputs, context: Context
) -> dict[str, Any]:
    notes = context.notes
    if study.path:
        notes.record_input(study.path)
    for error in study.errors:
        notes.error(error)
    if unread := [f"[{name}]" for name, table in study.tables.items() if table is None]:
        notes.warn(f"The files of {with_and(unread)} are checked once the keys there are right.")
    analyses = notes.attempt(study.analyses, only) or {}
    with context.progress.step("Reading the inputs"):
        return {
            name: notes.attempt(analysis_of(name).prepare, settings, inputs, context)
            for name, settings in analyses.items()
        }


def _without_megawatts(result: AnalysisResult) -> AnalysisResult:
    """The result with no top list and no finding that quotes MW. Its tables stay as they are."""
    findings = [text for text in result.findings if not _MEGAWATTS.search(text)]
    held = "The findings on lost load are held back until the case is mended."
    return replace(result, findings=[held, *findings], top=[])


def _resting_on_an_unsound_map(
    study: Study, results: Mapping[str, AnalysisResult]
) -> tuple[str, ...]:
    has_own_rates = "loss" in results and study.tables["loss"].tower_rate is not None
    is_unsound = any(one.hazard and not one.hazard.is_sound for one in results.values())
    return _SPENDING if is_unsound and not has_own_rates else ()


def _held_back(result: AnalysisResult) -> AnalysisResult:
    """The result with nothing that reads as advice. Its tables and layers are still written."""
    why = "This is held back, since it rests on a hazard map that the inventory cannot carry."
    vectors = [replace(layer, visible=False) for layer in result.vectors]
    return replace(result, findings=[why], top=[], report=[], vectors=vectors)


def _gather(
    study: Study, results: Mapping[str, AnalysisResult], checksums: dict[str, str], notes: Notes
) -> StudyResult:
    held = _resting_on_an_unsound_map(study, results)
    results = {name: _held_back(one) if name in held else one for name, one in results.items()}
    # The yearly loss and its plan are the answer, so they lead the findings and the map.
    leading = _SPENDING if "loss" in results and not held else ()
    first, *others = sorted(results.values(), key=lambda result: result.name not in leading)
    findings = list(dict.fromkeys([*notes.alarms, *first.findings]))
    return StudyResult(
        name=study.name,
        analyses=[replace(first, findings=findings), *others],
        alarms=notes.alarms,
        warnings=notes.warnings,
        assumptions=notes.assumptions,
        understood=notes.understood,
        settings=study.settings(),
        checksums=checksums,
        versions=versions(),
        in_memory=study.in_memory(),
    )


def input_checksums(inputs: Iterable[Path], folder: Path) -> dict[str, str]:
    """The SHA-256 of each input file, by its path from `folder`."""
    found = {file for path in inputs for file in (path, *path.rglob("*"))}
    files = [file for file in found if not is_lock(file.name) and file.is_file()]
    return dict(sorted((_name(file, folder.resolve()), _sha256(file)) for file in files))


def _name(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
