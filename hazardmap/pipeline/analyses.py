"""The analyses, each a package with a `settings` and an `analysis` module."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol, cast

from hazardmap.inputs import SharedInputs
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context
from hazardmap.study.base import AnalysisSection

# In the order they run. Each is imported only for a study that has its table.
ANALYSES = ("landslide", "reinforcement", "multihazard", "storm", "resilience")


class Analysis(Protocol):
    """What an `analysis` module offers."""

    def prepare(self, settings: Any, inputs: SharedInputs, context: Context) -> Any:
        """Read and check every input, and compute nothing costly."""

    def run(
        self, prepared: Any, context: Context, earlier: Mapping[str, AnalysisResult]
    ) -> AnalysisResult:
        """Do the work, given the results of the analyses that ran before."""


def settings_of(name: str) -> type[AnalysisSection]:
    """The schema of an analysis's table."""
    return import_module(f"hazardmap.{name}.settings").Settings


def analysis_of(name: str) -> Analysis:
    """The module that does an analysis's work."""
    return cast(Analysis, import_module(f"hazardmap.{name}.analysis"))
