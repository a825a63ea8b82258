# The fusion center's judgement of one robot.
string robot
string standing  # "trusted", "unchecked", "disputed" or "unreliable"
bool lost        # silent, or never heard; what it had sent stays in the map
uint32 epoch     # the robot starts fresh evidence when this rises
float64 score    # its disagreement over the most that a healthy robot may show: above 1 fails
string reason    # a sentence for the user
bool audited     # its sensor is in doubt, so others must redo its work
bool probation   # the evidence of this epoch is tested, and enters no map
