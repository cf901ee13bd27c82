"""One job for each configured notebook and each shard of its studies. Success publishes them.

`sketchinv reproduce` is the usual way in. docs/workflow.md has the targets and settings, such as

    snakemake --cores 2 figures/roosta2015/figure_1.png
    snakemake --cores 2 --config scale=quick papers=mead2013
"""

import json
import os
import re
import sys

from sketchinv_workflow.provenance import PLATFORM, platform_used
from sketchinv_workflow.run.plain_snakemake import publish_finished, targets
from sketchinv_workflow.run.request import Request

try:
    request = Request.from_snakemake(config, workflow.overwrite_workdir)
    tasks, results = request.tasks, request.folders.results
except (ValueError, OSError) as error:
    print(f"sketchinv: error: {error}", file=sys.stderr)
    sys.exit(2)
by_hand = "request" not in config  # `sketchinv reproduce` picks the jobs and publishes them itself
python, home = sys.executable, str(request.folders.home)
os.environ["SKETCHINV_WORKFLOW_PID"] = str(os.getpid())  # a job ends if this process is killed
os.environ[PLATFORM] = json.dumps(platform_used())  # so that no runner need import SciPy


# Rules write only below results/, which git ignores: a fresh clone recomputes, and a failed job
# cannot take a committed figure with it.
workdir: results


def in_results(name):
    return os.path.relpath(results / name)  # -d overrides the folder above


# Snakemake would take a committed figure for done, or else delete it before its job starts. So a
# figure's path is the name of a rule without outputs. "all" comes first, and is the default.
for target, wanted in (targets(request) if by_hand else {"all": tasks}).items():

    rule:
        name:
            target
        input:
            [in_results(task.output) for task in wanted],
        localrule: True
        threads: 1
        resources:
            mem_mb=1000,
            runtime=5,
        shell:
            "{python:q} -c pass"  # so that a run with nothing to compute succeeds, and publishes


# Not a rule's `run` block, which Snakemake cannot start if the path of Python has a space.
onsuccess:
    if by_hand:
        publish_finished(request)


# No rule lists a source file as its input: Snakemake would rerun only for one that is newer.
# The name of each output holds a digest of the sources instead.
for task in tasks:

    rule:
        name:
            re.sub(r"\W", "_", task.folder)
        input:
            [in_results(shard.output) for shard in task.needs],
        output:
            in_results(task.output),
        log:
            in_results(task.log),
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
