PAGE, FIGURES = PLAN.outputs("publish")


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
    params:
        command=command("draw"),
    shell:
        RUN


rule publish:
    """The page, and the figures as PNG and PDF."""
    input:
        PLAN.marker,
        inputs_of("publish"),
    output:
        report(PAGE, category="Report"),
        report(directory(FIGURES), patterns=["{name}.png"], category="Figures"),
    log:
        LOGS + "/publish.log",
    threads: needs("publish", "threads")
    resources:
        mem_mb=needs("publish", "mem_mb"),
        runtime=needs("publish", "runtime"),
    params:
        command=command("publish"),
    shell:
        RUN


rule audit:
    """Fails if a method had a fault, once everything else is written."""
    localrule: True
    input:
        PLAN.outputs("tabulate"),
        PAGE,
    output:
        touch(PLAN.audited),
    log:
        LOGS + "/audit.log",
    threads: needs("audit", "threads")
    resources:
        mem_mb=needs("audit", "mem_mb"),
        runtime=needs("audit", "runtime"),
    params:
        command=command("audit"),
    shell:
        RUN
