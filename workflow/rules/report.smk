rule report:
    """Figures, tables and the report."""
    input:
        ancient(pipeline.needs("report")),
    output:
        pipeline.receipt("report"),
        report(pipeline.result("report.html"), category="Report"),
        report(directory(pipeline.result("figures")), patterns=["{name}.png"], category="Figures"),
        report(directory(pipeline.result("tables")), patterns=["{name}.csv"], category="Tables"),
    log:
        pipeline.log("report"),
    threads: ALL_CORES
    run:
        pipeline.execute("report")
