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
        threads: workflow.cores
        run:
            pipeline.execute("patterns", params.hypothesis)
