"""What every step of a run leans on: notes, progress, workers and the cache."""
