"""From the hazard map to ranked towers, lines and substations."""
