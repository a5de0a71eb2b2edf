"""Results out, as files. Nothing here knows an analysis by name."""
