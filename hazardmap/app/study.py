"""A whole study file, checked table by table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, Protocol, cast

from hazardmap.errors import InputError
from hazardmap.inputs import SharedInputs
from hazardmap.io.toml import read_toml
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context
from hazardmap.schema.base import AnalysisSection, Section
from hazardmap.schema.tables import GridSettings, StudyHeader, TerrainSettings
from hazardmap.schema.validation import is_table, unknown_key, validate_section

StudyInput = str | PathLike[str] | Mapping[str, Any]

# In the order they run. Each is imported only for a study that has its table.
ANALYSES = ("landslide", "loss", "reinforcement", "multihazard", "storm", "resilience")


class Analysis(Protocol):
    """What an `analysis` module offers."""

    def prepare(self, settings: Any, inputs: SharedInputs, context: Context) -> Any:
        """Read and check every input, and compute nothing costly."""

    def run(self, prepared: Any, context: Context, earlier: Mapping[str, AnalysisResult]) -> Any:
        """The numbers, given the results of the analyses that ran before."""


class Report(Protocol):
    """What a `report` module offers."""

    def present(self, found: Any, context: Context) -> AnalysisResult:
        """Warnings, findings, tables, figures and layers, from what `run` found."""


def settings_of(name: str) -> type[AnalysisSection]:
    """The schema of an analysis's table."""
    return import_module(f"hazardmap.{name}.settings").Settings


def report_of(name: str) -> Report:
    """The module that puts an analysis's numbers into words."""
    return cast(Report, import_module(f"hazardmap.{name}.report"))


def analysis_of(name: str) -> Analysis:
    """The module that does an analysis's work."""
    return cast(Analysis, import_module(f"hazardmap.{name}.analysis"))


SHARED_TABLES: Mapping[str, type[Section]] = {"terrain": TerrainSettings, "grid": GridSettings}
TABLES = (*SHARED_TABLES, *ANALYSES)


@dataclass(frozen=True)
class Study:
    """The tables that could be read. Nothing may run while there are `errors`."""

    path: Path | None
    """None for a mapping from Python."""
    heading: StudyHeader
    tables: Mapping[str, Any]
    """By name, in the order of `TABLES`; None for one that is there but faulty."""
    errors: Sequence[InputError]

    @property
    def name(self) -> str:
        """The title of the results."""
        return self.heading.name or (self.path.stem if self.path else "study")

    @property
    def source(self) -> str:
        """What messages call the study."""
        return _source(self.path)

    @property
    def folder(self) -> Path:
        """What relative paths start from."""
        return self.path.parent if self.path else Path()

    def analyses(self, only: str | None = None) -> dict[str, AnalysisSection]:
        """The analyses to run, in order: all of them, or one and those that it builds on."""
        present = [name for name in ANALYSES if name in self.tables]
        if only is not None and only not in present:
            raise InputError(
                self.source,
                f"There is no analysis '{only}' in this study",
                f"Choose one of: {', '.join(present)}",
            )
        wanted = {only} if only else set(present)
        for name in reversed(present):
            if name in wanted and self.tables[name]:
                wanted.update(self.tables[name].needs(_can_be_built_on(self.tables)))
        return {name: self.tables[name] for name in present if name in wanted and self.tables[name]}

    def in_memory(self) -> dict[str, str]:
        """The type of each input that is an object and no file, by its key."""
        return {key: kind for one in self.tables.values() for key, kind in one.in_memory().items()}

    def settings(self) -> dict[str, Any]:
        """The study with its defaults filled in."""
        dumped = {
            name: table.model_dump(mode="json", exclude_none=True)
            for name, table in self.tables.items()
        }
        return {**self.heading.model_dump(exclude_none=True), "name": self.name, **dumped}


def schema_of(table: str) -> type[Section]:
    """The keys of one of the `TABLES`."""
    return SHARED_TABLES.get(table) or settings_of(table)


def load_study(study: StudyInput) -> Study:
    """Check a study file or a mapping. Only what is neither raises; other faults are `errors`."""
    if isinstance(study, str | PathLike):
        return check_study(read_toml(Path(study)), Path(study))
    if not is_table(study):
        cause = f"A study cannot be of the type {type(study).__name__}"
        raise InputError("study", cause, "Give the path of a study file, or a dict of its tables")
    return check_study(study, None)


def check_study(given: Mapping[str, Any], path: Path | None) -> Study:
    """Check the tables of the study file at `path`, or with None those given from Python."""
    top = {key: value for key, value in given.items() if key in StudyHeader.model_fields}
    heading, errors = validate_section(StudyHeader, top, path, "")
    known = [*StudyHeader.model_fields, *TABLES]
    errors += [
        unknown_key(_source(path, key), str(key), known) for key in given if key not in known
    ]
    if set(given) & set(TABLES) == set(
        SHARED_TABLES
    ):  # the ground and a grid give a list to survey
        given = {**given, "landslide": {}}
    tables = {}
    for name in TABLES:
        if name in given:
            tables[name], faults = validate_section(schema_of(name), given[name], path, name)
            errors += faults
    return Study(path, heading or StudyHeader(), tables, [*errors, *_missing_tables(path, tables)])


def _source(path: Path | None, key: object = "") -> str:
    return ", ".join(filter(None, (str(path or ""), str(key)))) or "study"


def _can_be_built_on(tables: Mapping[str, Any]) -> list[str]:
    present = [name for name in ANALYSES if name in tables]
    return [name for name in present if not (tables[name] and tables[name].why_not_built_on())]


def _missing_tables(path: Path | None, tables: Mapping[str, Any]) -> list[InputError]:
    present = [name for name in ANALYSES if name in tables]
    if not present:
        choices = ", ".join(f"[{name}]" for name in ANALYSES)
        return [
            InputError(_source(path), "The study asks for no analysis", f"Add one of {choices}")
        ]
    errors = []
    for name in filter(tables.get, present):
        for needed in tables[name].needs(_can_be_built_on(tables)):
            source, cause = _source(path, name), f"This builds on [{needed}]"
            if needed not in tables:
                errors.append(InputError(source, cause, f"Add a [{needed}] table"))
            elif why_not := tables[needed] and tables[needed].why_not_built_on():
                errors.append(
                    InputError(source, f"{cause}. {why_not}", f"Add one, or drop [{name}]")
                )
    return errors
