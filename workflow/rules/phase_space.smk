for hypothesis in pipeline.hypotheses("ensemble"):

    rule:
        """Positive-P samples on Dask, added to the accumulators that `sums` names."""
        name:
            f"ensemble_{hypothesis}"
        input:
            state=reads(f"state/{hypothesis}.zarr"),
        output:
            sums=writes(f"sums/{hypothesis}.json"),
            characteristic=writes(f"characteristic/{hypothesis}/*.zarr"),
        log:
            path(f"logs/ensemble-{hypothesis}.log"),
        params:
            job=f"ensemble-{hypothesis}",
        threads: ALL_CORES
        run:
            pipeline.execute(params.job, input)


for hypothesis in pipeline.hypotheses("probabilities"):

    rule:
        """Probabilities, by the inverse DFT on a Fourier grid; their errors and self-checks."""
        name:
            f"probabilities_{hypothesis}"
        input:
            state=reads(f"state/{hypothesis}.zarr"),
            sums=reads(f"sums/{hypothesis}.json"),
            characteristic=reads(f"characteristic/{hypothesis}/*.zarr"),
        output:
            orbits=writes(f"orbits/{hypothesis}/*.zarr"),
            groups=writes(f"groups/{hypothesis}/*/*.zarr"),
        log:
            path(f"logs/probabilities-{hypothesis}.log"),
        params:
            job=f"probabilities-{hypothesis}",
        threads: ALL_CORES
        run:
            pipeline.execute(params.job, input)
