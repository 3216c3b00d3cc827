FIGURE = "results/{study}/figures/{name}.png"
TABLE = "results/{study}/tables/{name}.csv"
CLAIMS = "results/{study}/claims.json"
SUMMARY = "results/claims.csv"


rule figure:
    input:
        inputs_of(FIGURE),
    output:
        report(
            FIGURE,
            caption="captions/product.rst",
            category="{study}",
            subcategory="Figures",
            labels={"figure": "{name}"},
        ),
        "results/{study}/figures/{name}.pdf",
    log:
        "results/logs/{study}/figure/{name}.log",
    priority: priority_of(FIGURE)
    group:
        group_of(FIGURE, "products")
    threads: threads_of(FIGURE)
    resources:
        **resources_of(FIGURE),
    params:
        job=job_of(FIGURE),
        caption=caption_of("figures"),
    shell:
        STEP


rule table:
    input:
        inputs_of(TABLE),
    output:
        report(
            TABLE,
            caption="captions/product.rst",
            category="{study}",
            subcategory="Tables",
            labels={"table": "{name}"},
        ),
    log:
        "results/logs/{study}/table/{name}.log",
    priority: priority_of(TABLE)
    group:
        group_of(TABLE, "products")
    threads: threads_of(TABLE)
    resources:
        **resources_of(TABLE),
    params:
        job=job_of(TABLE),
        caption=caption_of("tables"),
    shell:
        STEP


rule claims:
    input:
        inputs_of(CLAIMS),
    output:
        CLAIMS,
        "results/{study}/claims.csv",
    log:
        "results/logs/{study}/claims.log",
    priority: priority_of(CLAIMS)
    group:
        group_of(CLAIMS, "products")
    threads: threads_of(CLAIMS)
    resources:
        **resources_of(CLAIMS),
    params:
        job=job_of(CLAIMS),
    shell:
        STEP


rule summary:
    input:
        inputs_of(SUMMARY),
    output:
        report(SUMMARY, caption="captions/claims.rst", category="Claims", labels={"as": "CSV"}),
        report(
            "results/claims.html",
            caption="captions/claims.rst",
            category="Claims",
            labels={"as": "page"},
        ),
    log:
        "results/logs/summary.log",
    priority: priority_of(SUMMARY)
    group:
        group_of(SUMMARY, "products")
    threads: threads_of(SUMMARY)
    resources:
        **resources_of(SUMMARY),
    params:
        job=job_of(SUMMARY),
    shell:
        STEP
