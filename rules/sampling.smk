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
    priority: priority_of(SCREENING)
    group:
        group_of(SCREENING, "screenings")
    threads: threads_of(SCREENING)
    resources:
        **resources_of(SCREENING),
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
    priority: priority_of(RATES)
    group:
        group_of(RATES, "screenings")
    threads: threads_of(RATES)
    resources:
        **resources_of(RATES),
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
    priority: priority_of(RUN)
    group:
        group_of(RUN, "runs")
    threads: threads_of(RUN)
    resources:
        **resources_of(RUN),
    params:
        job=job_of(RUN),
    shell:
        STEP


rule experiment:
    input:
        inputs_of(EXPERIMENT),
    output:
        EXPERIMENT,
    log:
        "results/logs/{study}/experiment/{name}.log",
    priority: priority_of(EXPERIMENT)
    group:
        group_of(EXPERIMENT, "screenings", leaves_only=True)
    threads: threads_of(EXPERIMENT)
    resources:
        **resources_of(EXPERIMENT),
    params:
        job=job_of(EXPERIMENT),
    shell:
        STEP
