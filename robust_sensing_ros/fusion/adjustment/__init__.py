"""The adjustment: one robust least-squares problem for the landmarks, each sensor's errors and each pose's drift.

docs/methods.md gives the model. `adjust` in `solver` is the way in.
"""
