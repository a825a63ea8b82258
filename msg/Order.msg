# An operator's word to the planners and the fusion center.
string action  # "start", "pause" or "take_back"
string robot   # whom the center should take back
