# Every rule looks its job up in the plan by the wildcard `id`. The last stages have one job.

CACHE = PLAN.cache
LOGS = f"{PLAN.results}/logs"
RUN = "{params.command:q} 2>&1 | tee {log:q} >&2"


def command(stage):
    # Snakemake ignores changes in a parameter that asks for `output`. That is wanted: the plan's
    # path changes with any study, and this job need not.
    return lambda wildcards, output: PLAN.command(stage, wildcards.get("id"))


def inputs_of(stage):
    # A cached file's name says what it holds, so its age tells nothing.
    return lambda wildcards: ancient(PLAN.inputs(stage, wildcards.get("id")))


def needs(stage, what):
    return lambda wildcards: getattr(PLAN.job(stage, wildcards.get("id")).needs, what)


rule select:
    """Marks this plan as current. The tables and the report have fixed names, and follow it."""
    localrule: True
    output:
        PLAN.marker,
    log:
        LOGS + "/select.log",
    priority: 3
    shell:
        'rm -f "$(dirname {output:q})"/* 2>{log:q} && touch {output:q}'
