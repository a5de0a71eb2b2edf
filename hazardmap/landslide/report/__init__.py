"""The results in words, layers and figures."""
