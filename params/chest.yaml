# An adult's chest with one belt of electrodes, whose number comes from the file. Readings cannot
# tell left from right, so state electrodes.direction to have the sides named: counterclockwise if
# the numbers run from the sternum toward the patient's right, and clockwise if toward the left.
# `polyeit fetch chests pigs` gets six recordings, and docs/chests.md explains the results.
#   polyeit reconstruct vivo150905_t1_001.get --params chest --out images \
#       --set electrodes.direction=counterclockwise
# For another size, give the tape measure and the rest in proportion. For the newborn P04P-1016.get:
#   --set boundary.circumference=33 --set boundary.height=12 --set electrodes.width=0.6
#   --set electrodes.height=0.6 --set electrodes.direction=clockwise
name: chest
subject: chest

boundary:
  # A rounded oval, 32 cm wide, 23 cm deep and 90 cm round.
  outline: [[16.0, 0.0], [15.7, 3.1], [14.5, 6.0], [12.4, 8.3], [9.8, 9.8], [7.2, 10.8],
            [4.7, 11.2], [2.3, 11.5], [0.0, 11.5], [-2.3, 11.5], [-4.7, 11.2], [-7.2, 10.8],
            [-9.8, 9.8], [-12.4, 8.3], [-14.5, 6.0], [-15.7, 3.1], [-16.0, 0.0], [-15.7, -3.1],
            [-14.5, -6.0], [-12.4, -8.3], [-9.8, -9.8], [-7.2, -10.8], [-4.7, -11.2], [-2.3, -11.5],
            [0.0, -11.5], [2.3, -11.5], [4.7, -11.2], [7.2, -10.8], [9.8, -9.8], [12.4, -8.3],
            [14.5, -6.0], [15.7, -3.1]]
  height: 30               # cm of trunk that carry current
electrodes:
  width: 1.6               # cm
  height: 1.6
  belt: true
  first_centre: 90         # electrode 1 is on the sternum
conductivity:
  range: [0.6, 6]          # mS/cm
  rings: 12
contact:
  range: [0.05, 1]         # kΩ·cm²
prior:
  focus: false             # lungs fill much of the chest, and focus would draw them as spots
fit:
  share_geometry: false    # the chest wall moves with each breath
