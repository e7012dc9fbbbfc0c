# The round tank of the Kuopio Tomography Challenge 2023 (Zenodo record 8252370), with plastic and
# metal solids in it. Image with `--reference ref.mat`. docs/settings.md explains every key.
name: ktc2023

boundary:
  radius: [11.5, 11.5]     # cm
  height: plane
electrodes:
  count: 32
  width: 1.5               # cm; nominally 1.13, but a plane model needs more to fit the empty tank
  height: 1                # cm; the depth is not given, so conductivities are relative
  max_shift: 0.02          # radians
  first_centre: 90         # electrode 1 is at the top
  direction: counterclockwise
conductivity:
  range: [0.025, 25]       # mS/cm: plastic and metal, on either side of the water's 0.8
  rings: 24                # 2400 cells, about 0.4 cm across
contact:
  range: [0.001, 0.1]      # kΩ·cm²

prior:
  kind: sharp
  conductivity: 0.05       # a third of the default, as the range is three times as wide
  level: 0.08              # likewise
