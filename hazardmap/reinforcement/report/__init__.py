"""The reinforcement analysis in words, figures and map layers."""

from hazardmap.reinforcement.report.section import present

__all__ = ["present"]
