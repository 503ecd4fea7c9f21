"""The DG machinery that the macroscopic and kinetic levels share."""
