"""Open data for an area. No other package reaches a public service."""
