# One fitted error of a sensor. docs/calibration.md gives the names and the units.
string name
float64 value
float64 sigma  # its standard deviation; 0 where none is worked out
