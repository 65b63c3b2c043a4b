rule tests:
    """The chi-square and Bayesian tests."""
    input:
        ancient(pipeline.needs("tests")),
    output:
        pipeline.receipt("tests"),
        report(pipeline.result("summary.json"), category="Tests"),
    log:
        pipeline.log("tests"),
    threads: workflow.cores
    run:
        pipeline.execute("tests")
