"""The storm analysis in words, figures and map layers."""

from hazardmap.storm.report.section import present

__all__ = ["present"]
