"""Running a pipeline as Slurm job arrays, with no Dask scheduler."""
