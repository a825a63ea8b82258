# Unused. It remains so that programs which name `Evidence.recent` still build.
uint8 dimensions
int64[] rows
float64[] positions
float64[] information
float64[] pose_share
