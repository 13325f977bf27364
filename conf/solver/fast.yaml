defaults:
  - /fast_solver_schema@_here_
  - _self_

name: fast
