"""Networks that pandapower saved as JSON, read as data: pandapower itself is not needed."""
