rule discretize:
    """An operator's Galerkin matrix, shared by all studies that use it."""
    input:
        inputs_of("discretize"),
    output:
        CACHE + "/operators/{id}.h5",
    log:
        LOGS + "/discretize/{id}.log",
    priority: 2
    threads: needs("discretize", "threads")
    resources:
        mem_mb=needs("discretize", "mem_mb"),
        runtime=needs("discretize", "runtime"),
    params:
        command=command("discretize"),
    shell:
        RUN


rule diagnose:
    """Its degree, mapping constant and sparsity, and the assumptions that it fails."""
    input:
        inputs_of("diagnose"),
    output:
        CACHE + "/diagnoses/{id}.h5",
    log:
        LOGS + "/diagnose/{id}.log",
    threads: needs("diagnose", "threads")
    resources:
        mem_mb=needs("diagnose", "mem_mb"),
        runtime=needs("diagnose", "runtime"),
    params:
        command=command("diagnose"),
    shell:
        RUN
