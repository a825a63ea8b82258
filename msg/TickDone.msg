# A node's answer to a Tick. It answers the roll call once it has discovered its peers.
string node  # its full name
uint64 step
