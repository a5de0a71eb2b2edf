"""Vulnerability of lines and buses in a moving storm, after Xie et al. (2021)."""
