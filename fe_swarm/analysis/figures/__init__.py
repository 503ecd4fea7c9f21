"""The parts of the figures that `plots` and `animation` make."""
