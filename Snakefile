"""snakemake --cores N [--configfile STUDY] [--config results=DIR scheduler=ADDRESS KEY=VALUE]

Rules only wire files. Each job's declared output is a receipt whose name holds the fingerprint of
all that the job depends on; see docs/architecture.md. Every job takes all cores, since it spreads
its own tasks over the run's Dask cluster.
"""

from gbs_core.pipeline.workflow import Pipeline

pipeline = Pipeline(workflow, default_study="config/config.yaml")
# Snakemake scales this down to --cores; `workflow.cores` would make --report need that flag.
ALL_CORES = 65536


rule all:
    input:
        pipeline.receipts(),


include: "workflow/rules/prepare.smk"
include: "workflow/rules/phase_space.smk"
include: "workflow/rules/classical.smk"
include: "workflow/rules/direct.smk"
include: "workflow/rules/experiment.smk"
include: "workflow/rules/tests.smk"
include: "workflow/rules/report.smk"


onstart:
    pipeline.begin()


onsuccess:
    pipeline.succeed()


onerror:
    pipeline.fail()
