# Every rule looks its job up in the plan by the wildcard `id`. The last stages have one job.

CACHE = PLAN.cache
LOGS = f"{PLAN.results}/logs"


def command(stage, key="{wildcards.id:q}"):
    # The plan's path stays out of `params`: it changes with every study, and a job need not.
    return (
        f"{{sys.executable:q}} -m noisyop.study.job {{PLAN.file:q}} {stage} {key}"
        " 2>&1 | tee {log:q} >&2"
    )


def only_job(stage):
    return next(iter(PLAN.jobs[stage]))


def inputs_of(stage):
    # A cached file's name says what it holds, so its age tells nothing.
    return lambda wildcards: ancient(PLAN.inputs(stage, wildcards.get("id")))


def needs(stage, what):
    return lambda wildcards: getattr(PLAN.job(stage, wildcards.get("id")).needs, what)
