# Three wheeled robots with AMCL and an ArUco detector, each in its own namespace. docs/real-robots.md explains it.
format: 1
area: [[0, 0], [12, 0], [12, 8], [0, 8]]         # in the frame of the map that AMCL uses, m
keep_out:
  - [[5, 3], [7, 3], [7, 5], [5, 5]]             # the planner knows of no obstacle but these
accuracy: {radius: 0.25, confidence: 0.95}
min_separation: 0.8
robots:
  r1: {start: [1, 1]}                            # only a simulation uses the starts
  r2: {start: [2.5, 1]}
  r3: {start: [1, 2.5]}
defaults:
  drive: differential
  max_speed: 0.2
  max_turn_rate: 1.0
  sensor:                                        # `robust-sensing calibrate` fits these
    rate: 5.0
    max_range: 3.0
    fov_deg: 60
    range_sigma: [0.01, 0.02]
    cross_sigma: [0.005, 0.01]
    correlation: 0.3
    mount: {x: 0.08, z: 0.12}
  ros:
    pose: {type: tf, topic: tf, sigma: [0.04, 0.015]}    # /r1/tf, as Nav2 has it in a namespace
    detector: {type: ArucoDetection}
    command: {type: TwistStamped}
    frames: {map: map, base: base_link}
simulation:
  landmarks: {random: 12}
