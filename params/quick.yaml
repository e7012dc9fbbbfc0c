# Every stage in about a minute: the paper's body and surrogate with coarse cells, and the
# default prior.
# docs/settings.md explains every key.
name: quick

boundary:
  radius: [15, 20]         # cm
  height: plane
  splines: 8
conductivity:
  rings: 4                 # 80 cells
surrogate:
  kind: paper
uncertainty:
  truths: 5
