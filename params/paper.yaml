# The set-up and the method of Hyvönen, Kaarnioja, Mustonen and Staboulis (2017), at full size:
# 1008 parameters and 2,034,145 forward problems. docs/settings.md explains every key.
name: paper

boundary:
  radius: [15, 20]         # cm
  height: plane
  splines: 16
electrodes:
  count: 16
  width: 2                 # cm
  height: 1                # cm
  max_shift: 0.1           # radians
conductivity:
  range: [0.1, 1]          # mS/cm
  rings: 15                # 960 cells
contact:
  range: [0.05, 1]         # kΩ·cm²

# The paper's choices, where polyeit's defaults differ.
surrogate:
  kind: paper              # Legendre projection over the whole cube
  spread: 1
  reduced: false
prior:
  kind: paper
  correlation_length: 4    # β, in cm
  conductivity: 0.25       # κ
noise:
  level: 2e-3              # λ, as a fraction of the readings' range
fit:
  corrections: 0

# Real data, each imaged by its own bundled settings if it is at hand.
public_data: [ring, act3, ktc2023, chests, pigs]
