"""The machine and the job: MPI ranks, memory, files, and loading DOLFINx."""
