"""Put finished files in place, together or not at all, and harm nothing else."""
