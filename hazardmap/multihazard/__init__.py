"""One risk figure and level under several hazards, for the grid and for each line."""
