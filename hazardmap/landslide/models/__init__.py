"""Models that turn factor classes into hazard: their fit, validation and file."""
