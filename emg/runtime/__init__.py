"""What runs a fitted model: the stages from samples to decisions, on NumPy and SciPy alone. Begin with `stage`.

Unless its comment gives another origin, each tuned constant here was set by hand, on the development users of the
cohorts that docs/methods.md and docs/calibration.md name.
"""
