rule realize:
    """A study's truth and exact data, and the seed that regenerates each draw."""
    input:
        inputs_of("realize"),
    output:
        CACHE + "/noise/{id}.h5",
    log:
        LOGS + "/realize/{id}.log",
    priority: 2
    threads: needs("realize", "threads")
    resources:
        mem_mb=needs("realize", "mem_mb"),
        runtime=needs("realize", "runtime"),
    params:
        command=command("realize"),
    shell:
        RUN
