"""The landslide analysis in words, tables, figures and layers."""

from hazardmap.landslide.report.result import present

__all__ = ["present"]
