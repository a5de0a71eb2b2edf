"""Write the example's inputs into `rasters/` and `vectors/`."""

from pathlib import Path

from scripts.example import (
    ground,
    mountains,
    multihazard,
    power_grid,
    reinforcement,
    resilience,
    storm,
)

ROOT = Path(__file__).resolve().parents[2]

heights = mountains.make_heights()
mountains.write_tiles(heights, ROOT / "rasters")
power_grid.write_grid(heights, ROOT / "vectors")
ground.write_ground(heights, ROOT)
reinforcement.write_reinforcement(ROOT)
multihazard.write_multihazard(ROOT)
storm.write_storm(ROOT)
resilience.write_resilience(ROOT)
