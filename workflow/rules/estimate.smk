rule estimate:
    """One method on one batch of replicates, at every noise level."""
    input:
        inputs_of("estimate"),
    output:
        CACHE + "/estimates/{id}.h5",
    log:
        LOGS + "/estimate/{id}.log",
    priority: 1
    threads: needs("estimate", "threads")
    resources:
        mem_mb=needs("estimate", "mem_mb"),
        runtime=needs("estimate", "runtime"),
    params:
        command=command("estimate"),
    shell:
        RUN
