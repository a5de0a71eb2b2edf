"""Makes the synthetic example: `python -m scripts.example`. Nothing in it is real."""
