def operator_spec(wildcards):
    return PLAN.operators[wildcards.operator]


def operator_of_study(wildcards):
    return cached(rules.discretize, operator=operator_label(study_spec(wildcards)))


def diagnosis_of_study(wildcards):
    return cached(rules.diagnose, operator=operator_label(study_spec(wildcards)))


def discretize_needs(wildcards):
    return PLAN.needs[f"discretize {wildcards.operator}"]


rule discretize:
    """An operator's Galerkin matrix, shared by all studies that use it."""
    output:
        CACHE / "operators/{operator}.{digest}.h5",
    log:
        LOGS / "discretize/{operator}.{digest}.log",
    priority: 2
    resources:
        mem_mb=lambda wildcards: discretize_needs(wildcards).mem_mb,
        runtime=lambda wildcards: discretize_needs(wildcards).runtime,
    params:
        discretization=digested(operator_spec),
        code=digested(
            lambda wildcards: LAUNCH.cache.code("operator", operator_spec(wildcards).operator)
        ),
    script:
        "../scripts/discretize.py"


rule diagnose:
    """Its degree, mapping constant and sparsity, and the assumptions that it fails."""
    input:
        operator=lambda wildcards: cached(rules.discretize, operator=wildcards.operator),
    output:
        CACHE / "diagnoses/{operator}.{digest}.h5",
    log:
        LOGS / "diagnose/{operator}.{digest}.log",
    resources:
        mem_mb=estimated.to_report().mem_mb,
        runtime=estimated.to_report().runtime,
    script:
        "../scripts/diagnose.py"
