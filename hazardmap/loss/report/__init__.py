"""The yearly loss in words, figures and map layers."""

from hazardmap.loss.report.section import present

__all__ = ["present"]
