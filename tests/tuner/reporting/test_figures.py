"""The pictures that MLflow stores."""

import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pytest
from fake_search import fake_search, fake_test
from matplotlib.colors import to_rgb
from scipy import stats

from emg.config import Limits
from emg.evaluation.measurements import Pictures
from tuner.evaluation.results import results_of
from tuner.reporting.charts import Heat
from tuner.reporting.figures import ChartFigure
from tuner.reporting.result_charts import result_charts
from tuner.reporting.scaling import scaling_charts
from tuner.reporting.trade_off import cost_charts
from tuner.searching.leaderboard import ranked_trials
from tuner.spaces.settings import SearchLimits


def result_figures(result, pictures):
    return {name: ChartFigure(chart) for name, chart in result_charts(result, pictures).items()}


def recorded(searched, **options):
    folder = fake_test(searched, **options)
    return results_of(folder)[0], folder.trials()[0].test.pictures


def test_figures_show_the_result(tmp_path):
    result, pictures = recorded(fake_search(tmp_path))
    result.confusion[:2] = [[6, 2, 0, 0, 0], [0] * 5]
    figures = result_figures(result, pictures)

    bars = figures["test_users"].axes[0]
    users = [label.get_text() for label in bars.texts]
    lengths = [bar.get_width() for bar in bars.patches]
    assert lengths == sorted(lengths) == pytest.approx([100 * result.users[user] for user in users])

    shares = figures["confusion"].axes[0].images[0].get_array()
    assert shares[0].tolist() == [75, 25, 0, 0, 0] and shares.mask[1].all()

    lost = figures["importance"].axes[0].images[0].get_array()
    assert lost[1].tolist() == pytest.approx([100 * pictures.importance[user]["channel 2"] for user in users])

    epochs = figures["embedding_pca"].axes
    assert len(epochs) == 4 and len({axes.get_xlim() for axes in epochs}) == 1
    assert epochs[2].lines[1].get_xydata().tolist() == pictures.pca.epochs["3"][1::5]
    by_gesture, by_user = figures["tsne"].axes
    assert by_gesture.lines[1].get_xydata().tolist() == pictures.tsne.points[1::5]
    assert by_user.lines[1].get_xydata().tolist() == pictures.tsne.points[1::6]


@pytest.mark.parametrize("pictures", [{}, {"importance": {"1": {}}, "pca": {"gestures": [], "epochs": {}}}])
def test_missing_pictures_are_left_out(tmp_path, pictures):
    result, _ = recorded(fake_search(tmp_path))
    assert list(result_figures(result, Pictures(**pictures))) == ["test_users", "confusion"]


@pytest.mark.parametrize("amplitudes", [None, [], [[]] * 600])
def test_the_timeline_has_a_signal_unless_the_features_were_ready_made(tmp_path, amplitudes):
    result, pictures = recorded(fake_search(tmp_path, 1, ["$x^$"], limits=Limits(delay_ms=300)))
    session = pictures.timeline
    if amplitudes is not None:
        session.amplitudes, session.placements = amplitudes, [0] * 600
    figure = result_figures(result, Pictures(timeline=session))["timeline"]
    figure.savefig(io.BytesIO())
    signals = [image.get_array().T.tolist() for axes in figure.axes for image in axes.images]
    assert signals == ([session.amplitudes] if amplitudes is None else [])
    (gestures,) = [axes for axes in figure.axes if axes.get_ylabel() == "gesture"]
    second_gesture = gestures.collections[0].get_paths()[1].get_extents()
    assert (second_gesture.x0, second_gesture.x1, second_gesture.y0 + second_gesture.y1) == pytest.approx((5, 10, 2))


def test_many_users_all_appear_and_few_are_named(tmp_path):
    result, _ = recorded(fake_search(tmp_path, 1, 280))
    axes = result_figures(result, Pictures())["test_users"].axes[0]
    assert axes.patches[0].get_data().values == pytest.approx(100 * np.sort(list(result.users.values())))
    assert len(axes.get_yticklabels()) <= 30


def test_hostile_names_are_drawn_literally_from_a_thread(tmp_path):
    names = ["$x^$", r"\$a$b$", "_hidden", "=1+1"]
    result, pictures = recorded(fake_search(tmp_path, 1, names, gestures=names), inputs=names)
    with ThreadPoolExecutor(1) as thread:
        figures = thread.submit(result_figures, result, pictures).result()
    assert len(figures) == 5
    for title, figure in figures.items():
        drawing = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(drawing, format="svg")
        assert all(f"{name}</text>" in drawing.getvalue() for name in names), title


def test_user_scaling_has_a_line_an_order_and_an_interval_over_random_ones(tmp_path):
    def accuracy(params):
        order = params.get("split.order_seed", -10)
        return 0.4 + 0.02 * params["split.train_users"] + 0.05 * params["split.first_reps"] + 0.01 * order

    orders = [{"split.user_order": "random", "split.order_seed": seed} for seed in range(3)]
    orders.append({"split.user_order": "worst_first"})
    amounts = [{"split.train_users": users, "split.first_reps": reps} for users in (8, 1, 2) for reps in (1, 2)]
    params = [amount | order for amount in amounts for order in orders]
    folder = fake_search(tmp_path, params, space={}, states=["finished"], accuracy=accuracy, noise=0)
    by_users, by_reps = ChartFigure(scaling_charts(ranked_trials(folder))["user_scaling"]).axes

    assert (by_users.get_title(), by_reps.get_title()) == ("with 2 repetitions", "with 8 training users")
    assert [text.get_text() for text in by_users.get_legend().texts] == ["random", "worst first"]
    assert by_users.lines[0].get_xydata() == pytest.approx(np.array([[1, 53], [2, 55], [8, 67]]))
    assert by_users.lines[-1].get_ydata() == pytest.approx([42, 44, 56])
    assert by_reps.lines[0].get_xydata() == pytest.approx(np.array([[1, 62], [2, 67]]))
    (whiskers,) = by_users.collections
    assert whiskers.get_segments()[0][:, 1] == pytest.approx(stats.t.interval(0.95, 2, 53, stats.sem([52, 53, 54])))


def test_other_searches_have_no_figures(tmp_path):
    unfinished = fake_search(tmp_path, [{"split.train_users": 1}], name="unfinished", states=["failed"])
    assert scaling_charts(ranked_trials(unfinished)) == scaling_charts(ranked_trials(fake_search(tmp_path))) == {}


@pytest.mark.parametrize("span", [(0, 100), (-100, 100)])
def test_a_heat_maps_digits_stand_out_from_every_shade(span):
    def luminance(colour):  # as WCAG 2 defines it
        rgb = np.array(to_rgb(colour))
        return np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4) @ [0.2126, 0.7152, 0.0722]

    values, names = np.linspace(*span, 21), [str(number) for number in range(21)]
    axes = ChartFigure(Heat("", "", ["row"], names, values[None], "", "", "", span)).axes[0]
    for value, digits in zip(values, axes.texts, strict=True):
        darker, lighter = sorted(map(luminance, [digits.get_color(), axes.images[0].to_rgba(value)]))
        assert digits.get_text() == f"{value:.0f}" and (lighter + 0.05) / (darker + 0.05) >= 4.5


@pytest.mark.parametrize(
    ("dearest", "ticks"),
    [(4_100, ["1,600", "2,400", "3,200", "4,000"]), (900_000, ["1,000", "10,000", "100,000", "1,000,000"])],
)
def test_the_cost_chart_names_its_front_and_has_round_ticks(tmp_path, dearest, ticks):
    scores = [{"mean": mean} for mean in (0.6, 0.5, 0.7, 0.8)]
    folder = fake_search(tmp_path, scores, 1, states=["finished"], accuracy=lambda params: params["mean"], noise=0)
    for trial, parameters in zip(folder.trials(), (1_234, 2_000, 2_000, dearest), strict=True):
        folder.save_trial(trial.model_copy(update={"parameters": parameters, "size_kb": 5}))
    chart = cost_charts(ranked_trials(folder), SearchLimits())["cost"]
    (axes,) = ChartFigure(chart).axes
    assert [(text.get_text(), text.xy[0]) for text in axes.texts] == [("0", 1_234), ("2", 2_000), ("3", dearest)]
    assert [text.get_text() for text in axes.get_xticklabels()] == ticks
    assert chart.answer.endswith("The best that costs less is trial 2, at 70.0% with 2,000 parameters.")
