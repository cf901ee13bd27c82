"""One job for each configured notebook and each of its shards, then one that publishes them all.

`sketchinv reproduce` is the usual way in. By hand: snakemake --cores 2 --config scale=quick
"""

import json
import sys

from sketchinv.compendium.config import notebook_path
from sketchinv.compendium.notebooks import library_files
from sketchinv.compendium.publish import package_versions, publish
from sketchinv.compendium.workflow import Request

request = Request.from_snakemake(config)
folders, jobs = request.folders, request.jobs()
python = sys.executable
packages = package_versions()
dpi = {"paper": 200, "quick": 90}[request.scale]
run_notebook = (
    "{python:q} -m sketchinv.compendium.runner "
    "{input.notebook:q} {output:q} {log:q} {params.settings:q}"
)


# Rules write only below results/, which git ignores: a fresh clone recomputes, and a failed job
# cannot take a committed figure with it.
workdir: folders.results


rule all:
    input:
        list(jobs),
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    run:
        publish(folders, jobs)
        if request.report:
            from sketchinv.compendium.report import write_pages  # slow to import

            print(f"Figures: {folders.figures}\nReport: {write_pages(folders)}", file=sys.stderr)


for name, job in jobs.items():
    notebook = notebook_path(name)
    sources = [*library_files(notebook), *notebook.parent.glob("claims.csv")]
    settings = {"parameters": job.parameters, "dpi": dpi}

    rule:
        name:
            name.replace("/", "_")
        input:
            sources,
            [f"{name}.shards/{shard}" for shard in range(job.shards)],
            notebook=notebook,
        output:
            directory(name),
        log:
            f"logs/{name}.log",
        params:
            settings=json.dumps({**settings, "shards": job.shards}),
            packages=packages,
        priority: job.minutes  # long jobs first, so that no core idles at the end
        threads: 1
        resources:
            mem_mb=job.memory_mb,
            runtime=job.minutes,
        shell:
            run_notebook

    if job.shards:

        rule:
            name:
                name.replace("/", "_") + "_trials"
            input:
                sources,
                notebook=notebook,
            output:
                directory(name + r".shards/{shard,\d+}"),
            log:
                f"logs/{name}." + "{shard}.log",
            params:
                settings=lambda wildcards, shared=settings, n=job.shards: json.dumps(
                    {**shared, "shard": [int(wildcards.shard), n]}
                ),
                packages=packages,
            priority: job.minutes
            threads: 1
            resources:
                mem_mb=job.memory_mb,
                runtime=job.minutes,
            shell:
                run_notebook
