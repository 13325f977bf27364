defaults:
  - /existing_cluster_schema@_here_
  - _self_

name: existing
