"""A tested config's scores session by session, as MLflow's metrics."""

from tuner.evaluation.sessions import SessionResult


def session_metrics(sessions: list[SessionResult], time: float) -> list[tuple[str, float, float, int]]:
    """Curves such as `test_session_calibrated_1_mean`, whose step is the session's number. One session has none."""
    metrics = []
    for session in sessions if len(sessions) > 1 else ():
        curves = {"test_session": session.scores}
        for each in session.calibration:
            curves |= {f"test_session_{method}": scores for method, scores in each.by_method.items()}
        for curve, scores in curves.items():
            metrics += [(f"{curve}_{name}", value, time, session.number) for name, value in scores]
    return metrics
