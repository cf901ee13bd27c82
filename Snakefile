"""One job for each configured notebook and each shard of its studies. Success publishes them.

`sketchinv reproduce` is the usual way in. By hand: snakemake --cores 2 --config scale=quick
"""

import json
import os
import re
import sys

from sketchinv_workflow.provenance import PLATFORM, platform_used
from sketchinv_workflow.run.request import Request
from sketchinv_workflow.run.reproduce import finish

request = Request.from_snakemake(config)
python, home = sys.executable, str(request.folders.home)
os.environ["SKETCHINV_WORKFLOW_PID"] = str(os.getpid())  # a job ends if this process is killed
os.environ[PLATFORM] = json.dumps(platform_used())  # so that no runner need import SciPy


# Rules write only below results/, which git ignores: a fresh clone recomputes, and a failed job
# cannot take a committed figure with it.
workdir: request.folders.results


rule all:
    input:
        [task.output for task in request.tasks],
    localrule: True
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    shell:
        "{python:q} -c pass"  # so that a run with nothing to compute still succeeds, and publishes


# Not a rule's `run` block, which Snakemake cannot start if the path of Python has a space.
onsuccess:
    if "request" not in config:  # `sketchinv reproduce` does this itself
        finish(request)
        print(f"Figures: {request.folders.figures}", file=sys.stderr)


# No rule lists a source file as its input: Snakemake would rerun only for one that is newer.
# The name of each output holds a digest of the sources instead.
for task in request.tasks:

    rule:
        name:
            re.sub(r"\W", "_", task.folder)
        input:
            [shard.output for shard in task.needs],
        output:
            task.output,
        log:
            task.log,
        params:
            settings=lambda _, settings=task.settings: json.dumps(settings),
        priority: task.priority
        threads: 1
        resources:
            mem_mb=task.job.memory_mb,
            runtime=task.job.minutes,
        shell:
            "{python:q} -m sketchinv_workflow.run.runner "
            "{params.settings:q} {output:q} {log:q} {home:q}"
