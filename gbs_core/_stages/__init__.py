"""One function for each Snakemake rule."""
