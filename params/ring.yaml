# A rubber ring of saline that is squeezed out of round (University of Ottawa, 2008; EIDORS sample
# data). Only what can be seen of the tank is stated. `polyeit fetch ring` gets the data.
#   polyeit reconstruct ottawa_2dphantom_data_2008.mat:phantomdata_24 --params ring --out images
name: ring

boundary:
  radius: [3.2, 6.2]       # cm; 4.7 when round, and it can be squeezed by a third
  height: plane
  circumference: 29.5      # cm, by the graph paper in the photos
electrodes:
  count: 16
  width: 0.15              # cm
  belt: true               # they sit in the wall, which bends but does not stretch
conductivity:
  range: [0.03, 0.3]       # as the file's numbers read; their unit and the depth are not stated

prior:
  tilt: 0.3                # the water's depth seems to slope; chosen with these readings in view
fit:
  share_geometry: false    # the ring may be squeezed after its reference was taken
  even_reference: true     # that reference is plain water
