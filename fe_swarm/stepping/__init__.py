"""Integrates any system in time, by stages, splitting and local steps."""
