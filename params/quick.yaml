# Every stage in about a minute: the paper's body with coarse cells, and the default method.
# docs/settings.md explains every key.
name: quick

boundary:
  radius: [15, 20]         # cm
  height: plane
  splines: 8
conductivity:
  rings: 4                 # 80 cells
uncertainty:
  truths: 5
