"""What makes the arrays of `emg.runtime`'s stages, from the training users or from a wearer's repetitions.

Its tuned constants have the same origin as that package's.
"""
