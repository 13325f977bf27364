defaults:
  - /slurm_cluster_schema@_here_
  - _self_

name: slurm
