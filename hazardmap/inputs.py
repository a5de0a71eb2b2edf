"""The inputs that analyses share, each read once and only when asked for."""

from typing import TYPE_CHECKING

from hazardmap.errors import InputError
from hazardmap.runtime.context import Context
from hazardmap.schema.tables import GridSettings, TerrainSettings

if TYPE_CHECKING:
    from hazardmap.grid.grid import Grid
    from hazardmap.grid.intact import IntactCase
    from hazardmap.raster.surface import Surface


class SharedInputs:
    """The terrain and the grid of a study. In place of either may stand why it cannot be had."""

    def __init__(
        self,
        terrain: TerrainSettings | InputError,
        grid: GridSettings | InputError,
        context: Context,
    ) -> None:
        self._terrain_settings = terrain
        self._grid_settings = grid
        self._context = context
        self._surface: Surface | None = None
        self._grid: Grid | None = None
        self._intact: IntactCase | None = None

    def surface(self) -> "Surface":
        """The DEM tiles as one surface."""
        from hazardmap.raster.surface import open_surface

        if isinstance(self._terrain_settings, InputError):
            raise self._terrain_settings
        if self._surface is None:
            self._surface = open_surface(self._terrain_settings, self._context)
        return self._surface

    def grid(self, model: str | None = None) -> "Grid":
        """The power grid: without a case or assets where the study has none.

        The intact case is solved now, so that a broken one is found before any long work. An
        analysis that does not solve in the study's model names the nearest `model` to its own.
        """
        from hazardmap.grid.curtailment import contingency_analysis
        from hazardmap.grid.grid import load_grid

        if isinstance(self._grid_settings, InputError):
            raise self._grid_settings
        if self._grid is None:
            self._grid = load_grid(self._grid_settings, self._context)
        case, analysis = self._grid.case, self._grid.curtailment
        if case and analysis and not model:
            self._intact = analysis.intact()
        elif case and model and not self._intact:
            self._intact = contingency_analysis(case, model, self._context).intact()
        return self._grid

    @property
    def has_broken_case(self) -> bool:
        """Whether an analysis asked for a case that cannot serve its load."""
        return self._intact is not None and self._intact.is_broken

    def outages_solved(self) -> str | None:
        """How the outages of all analyses were settled, if there were any."""
        curtailment = self._grid.curtailment if self._grid else None
        if not (curtailment and curtailment.counts):
            return None
        from hazardmap.grid.curtailment import outage_summary

        return outage_summary(curtailment)
