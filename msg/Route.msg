# Where a robot means to go, and where it has searched. Arrays are row-major.
Sender sender
float64[] waypoints  # k x 2 (m) in the map frame
float64 spacing      # time (s) between waypoints
uint8[] covered      # packed bits: the cells of the area that have been searched
