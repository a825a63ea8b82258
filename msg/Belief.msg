# The team's estimate of m landmarks as one robot has it, in the map frame. Arrays are row-major.
Sender sender
uint8 dimensions       # d: 2 or 3
string[] ids           # m
float64[] positions    # m x d (m)
float64[] information  # m x d x d (1/m^2), positive definite
float64[] witnesses    # m: how many robots have seen each
string[] members       # who is reachable
string[] suspects      # neighbours whose messages contradict this robot's evidence
bool settled           # the agreement has stopped changing
