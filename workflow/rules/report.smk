REPORT_STAMP, PAGE, FIGURES = PLAN.outputs("publish")


rule draw:
    """A study's figures."""
    input:
        inputs_of("draw"),
    output:
        CACHE + "/figures/{id}.zip",
    log:
        LOGS + "/draw/{id}.log",
    threads: needs("draw", "threads")
    resources:
        mem_mb=needs("draw", "mem_mb"),
        runtime=needs("draw", "runtime"),
    shell:
        command("draw")


rule publish:
    """The page, and the figures as PNG and PDF."""
    input:
        inputs_of("publish"),
    output:
        REPORT_STAMP,
        report(PAGE, category="Report"),
        report(directory(FIGURES), patterns=["{name}.png"], category="Figures"),
    log:
        LOGS + "/publish.log",
    threads: needs("publish", "threads")
    resources:
        mem_mb=needs("publish", "mem_mb"),
        runtime=needs("publish", "runtime"),
    params:
        id=only_job("publish"),
    shell:
        command("publish", "{params.id}")


rule audit:
    """Fails if a method had a fault, once everything else is written."""
    input:
        inputs_of("audit"),
    output:
        PLAN.outputs("audit"),
    log:
        LOGS + "/audit.log",
    threads: needs("audit", "threads")
    resources:
        mem_mb=needs("audit", "mem_mb"),
        runtime=needs("audit", "runtime"),
    params:
        id=only_job("audit"),
    shell:
        command("audit", "{params.id}")
