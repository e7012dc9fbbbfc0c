# The Montreal system's frames (Adler, 1995). Its gains are unknown, so only the change from a
# reference means anything:
#   polyeit reconstruct montreal_data_1995.mat:zc_demo3 --params montreal --out images \
#       --reference montreal_data_1995.mat:zc_h_demo3
name: montreal

boundary:
  radius: [15, 15]         # cm; equal values fix the shape
  height: plane
electrodes:
  count: 16
  width: 1                 # cm; not published, and of little effect on a change
data:
  drive_clearance: 2       # the pairs beside the drive are saturated: they never change
