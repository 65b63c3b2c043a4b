if pipeline.hypotheses("experiment"):

    rule experiment:
        """Measured shots, counted. It runs first, so that a bad file changes no result."""
        output:
            pipeline.receipt("experiment"),
        log:
            pipeline.log("experiment"),
        threads: ALL_CORES
        priority: 2
        run:
            pipeline.execute("experiment")


if pipeline.hypotheses("correlations"):

    rule correlations:
        """Measured moments against exact ones."""
        input:
            ancient(pipeline.needs("correlations")),
        output:
            pipeline.receipt("correlations"),
        log:
            pipeline.log("correlations"),
        threads: ALL_CORES
        run:
            pipeline.execute("correlations")


if pipeline.hypotheses("exact"):

    rule exact:
        """Exact probabilities of measured patterns, on Dask."""
        input:
            ancient(pipeline.needs("exact")),
        output:
            pipeline.receipt("exact"),
        log:
            pipeline.log("exact"),
        threads: ALL_CORES
        run:
            pipeline.execute("exact")
