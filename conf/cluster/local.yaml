defaults:
  - /local_cluster_schema@_here_
  - _self_

name: local
