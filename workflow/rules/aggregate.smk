TABLES = PLAN.outputs("tabulate")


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
    params:
        command=command("summarize"),
    shell:
        RUN


rule tabulate:
    """The tables, over all studies."""
    input:
        PLAN.marker,
        inputs_of("tabulate"),
    output:
        report(TABLES[:3], category="Tables"),
        TABLES[3:],
    log:
        LOGS + "/tabulate.log",
    priority: 1
    threads: needs("tabulate", "threads")
    resources:
        mem_mb=needs("tabulate", "mem_mb"),
        runtime=needs("tabulate", "runtime"),
    params:
        command=command("tabulate"),
    shell:
        RUN


rule check:
    """Fails if a verdict is not the expected one."""
    localrule: True
    input:
        PLAN.marker,
        PLAN.audited,
    log:
        LOGS + "/check.log",
    threads: needs("check", "threads")
    resources:
        mem_mb=needs("check", "mem_mb"),
        runtime=needs("check", "runtime"),
    params:
        command=command("check"),
    shell:
        RUN
