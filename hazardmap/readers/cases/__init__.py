"""Power flow cases."""
