"""The Dask cluster, its tasks and their costs."""
