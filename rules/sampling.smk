SCREENING = "results/{study}/screenings/{name}.nc"
RATES = "results/{study}/rates/{name}.json"
RUN = "results/{study}/runs/{name}/{method}/{rmse}.json"
EXPERIMENT = "results/{study}/experiments/{name}.json"


rule screen:
    input:
        inputs_of(SCREENING),
    output:
        SCREENING,
    log:
        "results/logs/{study}/screen/{name}.log",
    resources:
        mem_mb=1000,
        runtime=60,
    params:
        job=job_of(SCREENING),
    shell:
        STEP


rule rates:
    input:
        inputs_of(RATES),
    output:
        RATES,
    log:
        "results/logs/{study}/rates/{name}.log",
    resources:
        mem_mb=500,
        runtime=5,
    params:
        job=job_of(RATES),
    shell:
        STEP


rule run:
    input:
        inputs_of(RUN),
    output:
        RUN,
    log:
        "results/logs/{study}/run/{name}/{method}/{rmse}.log",
    resources:
        mem_mb=1000,
        runtime=60,
    params:
        job=job_of(RUN),
    shell:
        STEP


rule experiment:
    output:
        EXPERIMENT,
    log:
        "results/logs/{study}/experiment/{name}.log",
    threads: lambda wildcards: 64 if step_of(EXPERIMENT)(wildcards).job.experiment.is_timed() else 1
    resources:
        mem_mb=1000,
        runtime=60,
    params:
        job=job_of(EXPERIMENT),
    shell:
        STEP
