# A lab's own study: `polyeit run tank.yaml`. Names of files are relative to this one.
name: our-tank

boundary:
  outline:                 # cm; or the name of a file of x and y
    [[13, 0], [11.3, 4.5], [6.5, 7.8], [0, 9], [-6.5, 7.8], [-11.3, 4.5],
     [-13, 0], [-11.3, -4.5], [-6.5, -7.8], [0, -9], [6.5, -7.8], [11.3, -4.5]]
  height: plane            # the electrodes span the water's depth
electrodes:
  width: 1                 # cm
  height: 4                # cm
  first_centre: 90         # electrode 1 is at the top
conductivity:
  range: [0.1, 1]          # mS/cm

tank:
  data: runs               # a case in each file of this folder; rod.jpg is shown beside rod.csv
  reference: runs/water.csv

design:
  electrodes: 12
  region: [7, 0, 3]        # x, y and radius in cm
  noise: 0.001             # V
