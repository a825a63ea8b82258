"""A mission in Gazebo: the robots and the world, and how to run them in Harmonic or in Classic."""
