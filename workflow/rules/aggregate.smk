STAMP, *TABLES = PLAN.outputs("tabulate")


rule summarize:
    """A study's risks, slopes and verdicts."""
    input:
        inputs_of("summarize"),
    output:
        CACHE + "/summaries/{id}.h5",
    log:
        LOGS + "/summarize/{id}.log",
    threads: needs("summarize", "threads")
    resources:
        mem_mb=needs("summarize", "mem_mb"),
        runtime=needs("summarize", "runtime"),
    shell:
        command("summarize")


rule tabulate:
    """The tables, over all studies."""
    input:
        inputs_of("tabulate"),
    output:
        STAMP,
        report(TABLES[:3], category="Tables"),
        TABLES[3:],
    log:
        LOGS + "/tabulate.log",
    threads: needs("tabulate", "threads")
    resources:
        mem_mb=needs("tabulate", "mem_mb"),
        runtime=needs("tabulate", "runtime"),
    params:
        id=only_job("tabulate"),
    shell:
        command("tabulate", "{params.id}")


rule check:
    """Fails if a verdict is not the expected one."""
    input:
        inputs_of("check"),
    log:
        LOGS + "/check.log",
    threads: needs("check", "threads")
    resources:
        mem_mb=needs("check", "mem_mb"),
        runtime=needs("check", "runtime"),
    params:
        id=only_job("check"),
    shell:
        command("check", "{params.id}")
