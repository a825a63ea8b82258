# Who sent a message between agents.
string name      # a robot, or "center"
string mission   # fingerprint of the settings that the team must share
uint64 boot      # drawn anew at each start of the process, below 2**63
uint64 sequence  # rises with every message of one type
