FIGURES = report(update(directory(path("figures"))), patterns=["{name}.png"], category="Figures")
TABLES = report(update(directory(path("tables"))), patterns=["{name}.csv"], category="Tables")


rule report:
    """The report, with its figures and tables."""
    input:
        summary=reads("summary.json"),
        device=reads("device.zarr"),
        probabilities=reads("orbits/*/*.zarr", "groups/*/*/*.zarr"),
        counts=reads("counts/*/*.zarr", "counts/*/*/*.zarr"),
        correlations=reads("correlations/*/*.zarr"),
    output:
        report(writes("report.html")[0], category=pipeline.if_current("Report")),
        writes("study.json"),
        [] if pipeline.serves_single_figures else [FIGURES, TABLES],
    log:
        path("logs/report.log"),
    params:
        job="report",
    threads: ALL_CORES
    run:
        pipeline.execute(params.job, input)


# Snakemake forbids an output within another job's folder, so here the folders have their own rule.
if pipeline.serves_single_figures:

    rule figure_or_table:
        input:
            path("report.html"),
        output:
            path("{folder,figures|tables}/{file,[^/]+}"),

    rule figures_and_tables:
        input:
            path("report.html"),
        output:
            FIGURES,
            TABLES,
