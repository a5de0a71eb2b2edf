"""Resilience of transmission and distribution in an ice storm, after Wang et al. (2023)."""
