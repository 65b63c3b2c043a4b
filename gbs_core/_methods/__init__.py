"""Numerical methods. Nothing here touches files or Dask."""
