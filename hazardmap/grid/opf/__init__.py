"""Optimal power flow (OPF) for the least load shed, in DC and AC. Numbers only."""
