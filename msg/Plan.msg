# Where a robot is, and its iterate of the next moves of n robots, in the map frame. Arrays are row-major.
Sender sender
float64[] pose    # x (m), y (m) and yaw (rad)
string[] robots   # n
float64[] moves   # n x 2 (m)
float64[] levels  # gamma (1/m^2) of the published planner, by sorted id; empty for the other planners
bool finished     # this robot holds the mission to be over
float64 claim     # above zero while others hold this robot up: those with a weaker claim give way
float64 course    # the direction (rad) in which it wants to move
float64[] path    # k x 2 (m), from where it is: the way that it claims. Empty if the claim is not for a way
float64 doubt     # by how much (m) its position may be off, beyond its sigma
