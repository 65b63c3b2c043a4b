rule tests:
    """The chi-square and Bayesian tests."""
    input:
        ancient(pipeline.needs("tests")),
    output:
        pipeline.receipt("tests"),
        report(pipeline.result("summary.json"), category="Tests"),
    log:
        pipeline.log("tests"),
    threads: ALL_CORES
    run:
        pipeline.execute("tests")
