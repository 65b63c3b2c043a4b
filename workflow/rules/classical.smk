for hypothesis in pipeline.hypotheses("patterns"):

    rule:
        """Classical click patterns on Dask, counted."""
        name:
            f"patterns_{hypothesis}"
        output:
            pipeline.receipt("patterns", hypothesis),
        log:
            pipeline.log("patterns", hypothesis),
        params:
            hypothesis=hypothesis,
        threads: ALL_CORES
        run:
            pipeline.execute("patterns", params.hypothesis)
