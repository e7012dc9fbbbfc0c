# The round KIT4 tank of the Open 2D EIT data archive (arXiv:1704.01178), imaged without being
# told its outline. `polyeit fetch kit4` gets the data. docs/settings.md explains every key.
#   polyeit run kit4, or: polyeit reconstruct datamat_4_4.mat --params kit4 --out images
name: kit4

boundary:
  radius: [12, 16]         # cm; the tank's is 14
  height: plane
electrodes:
  count: 16
  width: 2.5               # cm
  height: 7                # cm, the depth of the water
  max_shift: 0.05          # radians
  first_centre: 90         # electrode 1 is at the top of the photos
  direction: clockwise
conductivity:
  range: [0.06, 0.6]       # mS/cm, around tap water
  rings: 15
contact:
  range: [0.01, 0.3]       # kΩ·cm²

surrogate:
  kind: centred
  spread: 0.2
tank:
  dataset: kit4
uncertainty:
  truths: 10               # the paper study has the full calibration
