"""A user's own files that have the names of real modules."""

NAMES = ("emg", "signal", "random", "statistics", "optuna", "mlflow", "torch")


def write_namesakes(folder):
    for name in NAMES:
        (folder / f"{name}.py").write_text(f"raise SystemExit('the user\\'s {name}.py was imported')\n")
