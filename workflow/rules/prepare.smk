rule prepare:
    """The device as it is simulated, and the detectors' responses."""
    output:
        pipeline.receipt("prepare"),
    log:
        pipeline.log("prepare"),
    threads: ALL_CORES
    priority: 1
    run:
        pipeline.execute("prepare")
