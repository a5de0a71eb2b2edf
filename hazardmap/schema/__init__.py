"""The study file. One declaration of its keys drives the checks, `init` and the docs."""
