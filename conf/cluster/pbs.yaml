defaults:
  - /pbs_cluster_schema@_here_
  - _self_

name: pbs
