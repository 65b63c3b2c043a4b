for hypothesis in pipeline.hypotheses("patterns"):

    rule:
        """Classical click patterns on Dask, counted."""
        name:
            f"patterns_{hypothesis}"
        input:
            state=reads(f"state/{hypothesis}.zarr"),
        output:
            orbits=writes(f"counts/{hypothesis}/*.zarr"),
            groups=writes(f"counts/{hypothesis}/*/*.zarr"),
            patterns=writes(f"patterns/{hypothesis}/*.zarr"),
        log:
            path(f"logs/patterns-{hypothesis}.log"),
        params:
            job=f"patterns-{hypothesis}",
        threads: ALL_CORES
        run:
            pipeline.execute(params.job, input)
