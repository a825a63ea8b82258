# What a robot's last few sightings of k landmarks say on their own, in the map frame. Arrays are row-major.
# The center tests it for a fault that has only just begun. It never enters a map, and may be left empty.
uint8 dimensions       # d: 2 or 3
int64[] rows           # k, at most 64: ascending indices into the ids of the Evidence that this comes with
float64[] positions    # k x d (m)
float64[] information  # k x d x d (1/m^2)
float64[] pose_share   # k: share of the error that comes from the robot's pose
