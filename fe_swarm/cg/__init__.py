"""Continuous spaces and implicit solves, for what the levels smooth or diffuse."""
