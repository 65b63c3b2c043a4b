"""What a device should show: sampled, or computed exactly. No files and no Dask."""
