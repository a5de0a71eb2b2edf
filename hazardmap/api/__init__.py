"""The public functions and classes, which `hazardmap` itself offers."""
