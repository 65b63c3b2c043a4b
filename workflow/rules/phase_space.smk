for hypothesis in pipeline.hypotheses("ensemble"):

    rule:
        """Positive-P samples on Dask, summed into accumulators."""
        name:
            f"ensemble_{hypothesis}"
        output:
            pipeline.receipt("ensemble", hypothesis),
        log:
            pipeline.log("ensemble", hypothesis),
        params:
            hypothesis=hypothesis,
        threads: ALL_CORES
        run:
            pipeline.execute("ensemble", params.hypothesis)


for hypothesis in pipeline.hypotheses("probabilities"):

    rule:
        """Accumulators to probabilities, errors and self-checks."""
        name:
            f"probabilities_{hypothesis}"
        input:
            ancient(pipeline.needs("probabilities", hypothesis)),
        output:
            pipeline.receipt("probabilities", hypothesis),
        log:
            pipeline.log("probabilities", hypothesis),
        params:
            hypothesis=hypothesis,
        threads: ALL_CORES
        run:
            pipeline.execute("probabilities", params.hypothesis)
