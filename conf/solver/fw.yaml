defaults:
  - /fw_solver_schema@_here_
  - _self_

name: fw
