"""What the weather analyses share: a storm's track, and the spans that it passes over."""
