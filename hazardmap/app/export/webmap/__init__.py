"""`map.html`: every layer on one page that needs no network."""
