# Regenerates the papers' tables and figures. See docs/workflow.md.


include: "rules/common.smk"


report: "rules/captions/workflow.rst"


rule all:
    default_target: True
    input:
        list(plan.steps),


for study in plan.studies:

    rule:
        name:
            study
        input:
            plan.targets(study),


include: "rules/sampling.smk"
include: "rules/products.smk"
