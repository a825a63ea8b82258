# config/building.yaml with scanners, brakes and two unmapped boxes. One shuts an aisle, and one narrows another.
format: 1
map: ../config/maps/building.yaml
accuracy: {radius: 0.15, confidence: 0.95}
min_separation: 0.5                              # between robots' centres, m
robots:
  r1: {start: [1.5, 1.0]}
  r2: {start: [3.0, 2.0]}
  r3: {start: [1.5, 3.0]}
defaults:
  drive: differential
  radius: 0.2
  scanner: {}
  max_speed: 0.5
  max_acceleration: 0.8
  max_turn_rate: 1.5                             # rad/s
  sensor:
    rate: 5.0
    max_range: 5
    fov_deg: 70
    max_incidence_deg: 70                        # tags are flat, and seen from their front only
    range_sigma: [0.01, 0.02]
    cross_sigma: [0.005, 0.008]
    correlation: 0.3
simulation:
  seed: 0
  time_limit: 500
  landmarks: {random: 30}                        # on the faces of the walls and racks
  obstacles:
    - outline: [[10.4, 5.9], [11.0, 5.9], [11.0, 6.5], [10.4, 6.5]]
    - outline: [[16.0, 7.9], [16.8, 7.9], [16.8, 8.4], [16.0, 8.4]]
