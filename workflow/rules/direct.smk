if pipeline.has("direct"):

    rule direct:
        """Orbit probabilities from exact pattern probabilities, on Dask."""
        input:
            states=reads("state/*.zarr"),
        output:
            writes("direct/*/*.zarr"),
        log:
            path("logs/direct.log"),
        params:
            job="direct",
        threads: ALL_CORES
        run:
            pipeline.execute(params.job, input)
