# The ACT3 tank of Isaacson, Mueller, Newell and Siltanen (2004): an agar heart and lungs in saline.
#   polyeit reconstruct ACT2000r.txt --params act3 --out images
name: act3

boundary:
  radius: [15, 15]         # cm; equal values fix the shape
  height: plane
electrodes:
  count: 32
  width: 2.5               # cm
  height: 1.37             # cm; nominally 1.6; this gives the saline alone (ACT2006) its known value
  first_centre: 11.25      # degrees; electrode 32 is on the +x axis
conductivity:
  range: [1.3, 13]         # mS/cm, around saline
contact:
  range: [0.003, 0.1]      # kΩ·cm²

prior:
  kind: tv                 # organs are flat regions; a smooth prior overshoots inside them
  edge_cost: 200           # the model misses this tank by three times its noise; chosen on it
