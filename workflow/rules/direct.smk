if pipeline.hypotheses("direct"):

    rule direct:
        """Orbit probabilities from exact pattern probabilities, on Dask."""
        output:
            pipeline.receipt("direct"),
        log:
            pipeline.log("direct"),
        threads: ALL_CORES
        run:
            pipeline.execute("direct")
