"""The resilience analysis in words, figures and map layers."""

from hazardmap.resilience.report.section import present

__all__ = ["present"]
