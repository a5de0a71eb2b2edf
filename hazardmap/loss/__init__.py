"""The energy that landslides cut in a year, and what each tower adds to it."""
