"""Figures, tables and report.html."""

from pathlib import Path

from gbs_core.pipeline.job import Context, Job


def report_job(context: Context, tests: Job) -> Job:
    layout = context.layout

    def work() -> list[Path]:
        # matplotlib takes a second to import, and most jobs do without it.
        from gbs_core.report.document import write_report

        write_report(layout.folder)
        return [layout.report, layout.figures, layout.tables, layout.study]

    settings = {"the study": context.study.parameters()}
    return Job("report", None, settings, work, needs=(tests,))
