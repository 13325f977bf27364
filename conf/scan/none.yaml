defaults:
  - /scan_schema@_here_
  - _self_

name: none
