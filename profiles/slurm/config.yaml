# sketchinv reproduce --profile slurm
# The environment and the output folder must be on a file system that the nodes share.
# For a partition or an account, copy this folder and add them:
#   default-resources: {slurm_partition: short, slurm_account: mine}
executor: slurm
jobs: 200
latency-wait: 60
slurm-init-seconds-before-status-checks: 10
