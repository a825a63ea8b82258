# One round of the agreement on m landmarks. Arrays are row-major.
Sender sender
uint64 round         # a count that catches up with the newest heard
uint64 frame         # self-healing: states can be compared only within one frame
string[] members     # who is reachable, directly or not
int64[] heartbeats   # for each member, the newest round that it is known to have reached
string[] neighbours  # who is heard directly
string[] ids         # m
uint32 layers
uint32 width
float64[] values     # layers x m x width; the consensus method gives them their meaning and units
