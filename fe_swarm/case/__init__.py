"""Case files and point files: what users write, turned into the library's objects."""
