"""What runs a job: `local` on this machine, and `flow` on the workers of Beam or Dask."""
