"""The least load shed after one outage: the DC and AC models, and the proofs that spare them."""
