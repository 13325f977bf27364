defaults:
  - /merit_solver_schema@_here_
  - _self_

name: merit
