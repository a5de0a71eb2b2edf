"""From a ranking to a plan: what to reinforce, shared corridors, load points and new routes."""
