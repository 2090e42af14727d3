"""The report, opened in a real browser."""

import math
import re
from contextlib import contextmanager
from xml.etree import ElementTree

import pytest
from browser import chromium, visiting
from fake_search import fake_search, fake_test
from typer.testing import CliRunner

from emg.config import Limits
from tuner.cli import app
from tuner.evaluation.results import results_of
from tuner.reporting import svg
from tuner.reporting.page import report_page
from tuner.searching.leaderboard import pareto_front, ranked_trials
from tuner.spaces.distribution import shown

SEARCH_CHARTS = {"history", "parallel", "mean_std", "users_trials"}
TEST_CHARTS = {"test_users", "confusion", "embedding_pca", "tsne", "importance"}
WITHOUT_PARAMETERS = {"validation_users", "history", "mean_std", "users_trials"}
LIMITS = Limits(false_activations_per_min=5)
HOSTILE = ["</script><script>alert(1)", "<b>x</b>", '<a href="x">y</a>', "$x^$", "=1+1", "&lt;%{x}"]


@pytest.fixture(scope="module")
def opened():
    """Opens a search's report. Leaving it checks that it raised no error and asked for nothing."""

    @contextmanager
    def opening(folder, phone=False):
        folder.report_file.write_text(report_page(folder), "utf-8")
        with visiting(browser, folder.report_file.as_uri(), phone) as visit:
            yield visit.page
            assert (visit.errors, visit.requests) == ([], [])

    with chromium() as browser:
        yield opening


@pytest.fixture
def figures(monkeypatch):
    """The Matplotlib figure that was last drawn for each chart's title."""
    found = {}

    class Recorded(svg.ChartFigure):
        def __init__(self, chart, **options):
            super().__init__(chart, **options)
            found[chart.title] = self

    monkeypatch.setattr(svg, "ChartFigure", Recorded)
    return found


def change(folder, **values):
    folder.save_header(folder.search().model_copy(update=values))


def lines(figure):
    """Name → the x and y of a drawn series."""
    return {line.get_label(): line.get_xydata().T.tolist() for line in figure.axes[0].lines}


def drawn(page):
    charts = page.locator("figure:has(svg)")
    return set(charts.evaluate_all("figures => figures.map(figure => figure.dataset.chart)"))


def pointed_at(page, element):
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    return page.inner_text("#tooltip")


def marks(page, chart, series, tag="use"):
    return page.locator(f"[data-chart={chart}] [id='series {series}'] {tag}")


def texts(page, chart, selector="svg text"):
    return set(page.locator(f"[data-chart={chart}] {selector}").all_text_contents())


def bottom(page, selector):
    return page.locator(selector).evaluate("element => element.getBoundingClientRect().bottom")


def written(html):
    """The names of the charts that are drawn, without a browser."""
    return {
        name for name, body in re.findall(r'<figure data-chart="(\w+)">(.*?)</figure>', html, re.S) if "<svg" in body
    }


def test_five_trials_show_the_recorded_values(tmp_path, opened, figures):
    folder = fake_search(tmp_path, 5, 6, confirm=1)
    result, ranked = results_of(fake_test(folder))[0], ranked_trials(folder)[:4]
    with opened(folder) as page:
        assert drawn(page) == SEARCH_CHARTS | TEST_CHARTS
        assert "Not measured, wholly or in part: " in page.inner_text("[data-chart=effects]")
        summary = page.inner_text("#summary")
        won = f"Trial {ranked[0].trial.id} won the search: a multi-horizon CNN."
        assert page.inner_text("#verdict") == f"{won} On 6 test users it beats the baseline by 12.0 points."
        headlines = [f"{value:.1%}" for value in (result.scores.objective, result.scores.mean, result.scores.worst)]
        assert page.locator("#headlines strong").all_inner_texts() == [*headlines, "+12.0"]
        assert bottom(page, "#summary") < 900
        assert "6 users better, 0 worse" in page.inner_text("#tests")
        assert "simulated" in summary and "Only 6 users" in summary
        for row, each in zip(page.locator("[data-trial]").all_inner_texts(), ranked, strict=True):
            low, high = each.interval(folder.search().settings.goal)
            assert f"{each.scores.objective:.1%}" in row and f"{100 * low:.1f} to {high:.1%}" in row
            assert shown(each.trial.params["lr"]) in row.split("\t") and "=" not in row
            assert ("baseline" in row, "confirmed" in row) == (each.trial.id == 0, each is ranked[0])
        assert "4\tthe loss became NaN" in page.inner_text("#failures")

        heat = figures["Users × trials"].axes[0]
        assert [label.get_text() for label in heat.get_xticklabels()] == [str(each.trial.id) for each in ranked]
        for user, row in zip(heat.get_yticklabels(), heat.images[0].get_array().tolist(), strict=True):
            assert row == pytest.approx([100 * each.trial.accuracies[user.get_text()] for each in ranked])
        bars = figures["Test users"].axes[0]
        lengths = [bar.get_width() for bar in bars.patches]
        assert lengths == sorted(lengths) == pytest.approx([100 * result.users[each.get_text()] for each in bars.texts])
        assert lines(figures["Test users"])["baseline"][0] == pytest.approx([value - 12 for value in lengths])

        worst, *_, best = result.users
        assert page.inner_text("#worst .answer").startswith(f"User {worst} gets {result.scores.worst:.1%}, ")
        said = dict(zip(*(page.locator(f"#worst {tag}").all_inner_texts() for tag in ("dt", "dd")), strict=True))
        for user, why in list(result.explanations.items())[:3]:
            assert [text for users, text in said.items() if user in users] == [why]
        page.click(".users > summary")
        page.click(f"[data-user={best}] summary")
        row = page.locator(f"[data-user={best}] tr").nth(1).locator("td").all_inner_texts()
        assert row == [f"{count / 2:.0f}" for count in result.user_confusions[best][0]]

        baseline = marks(page, "history", "baseline")
        assert pointed_at(page, baseline).startswith(f"trial 0: objective {folder.trials()[0].scores.objective:.1%}")
        page.locator("[data-chart=history] text", has_text="baseline").click()
        assert page.locator(".faded").get_attribute("id") == "series baseline"
        size = baseline.bounding_box()["width"]
        baseline.dblclick(force=True)
        assert baseline.bounding_box()["width"] > 2 * size
        with page.expect_download() as saved:
            page.click("[data-chart=history] a")
        assert "best so far" in "".join(ElementTree.parse(saved.value.path()).getroot().itertext())


def test_a_phone_gets_the_answer_first_every_name_legibly_and_scrolls_over_charts(tmp_path, opened):
    users = [f"participant_right_arm_lab_B_{number:03}" for number in range(18)]
    folder = fake_search(tmp_path, 4, users, limits=LIMITS)
    fake_test(folder, epochs=1)
    with opened(folder, phone=True) as page:
        assert max(bottom(page, each) for each in ("#verdict", "#winner", "#headlines", "#difference")) < 844
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        assert set(users) <= texts(page, "users_trials")
        assert {f"t{user}" for user in users} <= texts(page, "test_users") & texts(page, "importance")
        assert {"objective", "(%)", "lr"} <= texts(page, "parallel")
        sizes = """texts => texts.map(
            text => parseFloat(getComputedStyle(text).fontSize) * text.ownerSVGElement.getScreenCTM().a)"""
        assert min(page.locator("svg text:visible").evaluate_all(sizes)) >= 10

        page.locator("#summary .plot").evaluate("plot => plot.scrollIntoView({block: 'end'})")
        before = page.evaluate("scrollY")
        touch, start = page.context.new_cdp_session(page), bottom(page, "#summary .plot") - 100
        for kind, lift in (("touchStart", 0), ("touchMove", 60), ("touchMove", 120), ("touchMove", 180)):
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 200, "y": start - lift}]})
        touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
        moved = "y => new Promise(done => scrollY > y ? done() : (onscroll = done, setTimeout(done, 2e4)))"
        page.evaluate(moved, before)
        assert page.evaluate("scrollY") > before

        overflowing = "boxes => boxes.map(box => box.scrollWidth > box.clientWidth + 1)"
        hinted = "boxes => boxes.map(box => getComputedStyle(box, '::before').content.includes('Scroll'))"
        boxes = page.locator(":is(.wide, .plot):visible")
        assert boxes.evaluate_all(hinted) == boxes.evaluate_all(overflowing)
        assert set(boxes.evaluate_all(hinted)) == {True, False}
        for table in page.locator(".wide.scrolls:visible").all():
            table.evaluate("table => table.scrollLeft = table.scrollWidth")
            left, first = table.bounding_box()["x"], table.locator("tr").last.locator("td").first.bounding_box()
            assert table.evaluate("table => table.scrollLeft") > 0
            assert first["x"] == pytest.approx(left, abs=1) and first["width"] < 390 / 2


def test_five_hundred_trials_of_many_users(tmp_path, opened, figures):
    folder = fake_search(tmp_path, 500, 280)
    fake_test(folder)
    ranked = ranked_trials(folder)
    summaries = {each.trial.id: each.scores for each in ranked}
    with opened(folder) as page:
        assert drawn(page) == SEARCH_CHARTS | TEST_CHARTS
        assert page.locator("canvas").count() == 0
        assert page.locator("[data-trial]").count() == 400
        assert page.locator("[data-trial]:visible").count() == 21
        assert page.locator("[data-trial='0']").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert 10 < len(texts(page, "users_trials", "[id^=ytick] text")) < 60
        assert "Only" not in page.inner_text("#caveats")

        best = max(each.scores.objective for each in ranked if each.trial.state == "finished")
        record = lines(figures["History"])["best so far"][1]
        assert record == sorted(record) and record[-1] == pytest.approx(100 * best)
        stds, means = lines(figures["Mean against spread"])["Pareto front"]
        assert stds == pytest.approx([100 * summaries[trial].std for trial in pareto_front(ranked)])
        assert means == pytest.approx([100 * summaries[trial].mean for trial in pareto_front(ranked)])
        assert {"inf", "not used", '["mhcnn", "tcn"]'} <= texts(page, "parallel")


def test_a_search_within_limits_shows_its_trade_off_scenarios_and_a_session(tmp_path, opened, figures):
    folder = fake_search(tmp_path, 12, states=["finished"], limits=LIMITS)
    result, ranked = results_of(fake_test(folder))[0], ranked_trials(folder)
    best, over = ranked[0], [each for each in ranked if each.excess]
    with opened(folder) as page:
        plotted = lines(figures["Accuracy against false activations"])
        assert plotted["limit of 5"][0] == [math.sqrt(5)] * 2 and min(plotted["over the limits"][0]) > math.sqrt(5)
        place = math.sqrt(best.usability.false_activations_per_min), 100 * best.scores.objective
        assert (*plotted["tested"][0], *plotted["tested"][1]) == pytest.approx(place)
        swept = marks(page, "false_activations", f"sweep of trial {best.trial.id}")
        assert swept.count() == 12
        assert pointed_at(page, swept.nth(4)).startswith("reject.threshold=0.6 reject.hold_ms=100\n")
        assert lines(figures["History"])["best so far"][1][-1] == pytest.approx(place[1])
        assert page.locator("#leaderboard .over").count() == len(over) > 0
        assert "\t200 ms\t87.5%" in page.locator(f"#leaderboard tr[data-trial='{best.trial.id}']").inner_text()

        hardest = result.scenarios["few_gestures"]
        assert f"only two gestures in use, at {hardest.scores.objective:.1%}" in page.inner_text("#summary")
        row = page.locator(".scenarios tr", has_text="few_gestures").first.inner_text()
        assert row.split("\t")[2::4] == [f"{hardest.scores.objective:.1%}", f"{hardest.rest_called_gesture:.1%}"]
        assert "over the limits\t7.0\t–\t0.0%\t9.0%\t–\t87.5%\t7.0" in page.inner_text(".control")
        events = "gestures found 75.0%, gestures that set off a wrong event 25.0%, found twice or more 0.0%"
        assert f"{events}, found within 700 ms 50.0%." in page.inner_text("body")

        def told(track):
            return [pointed_at(page, bar) for bar in marks(page, "timeline", track, "> :is(path, g)").all()[:3]]

        first, second = result.classes[:2]
        assert told("wrong decision")[:2] == [
            f"wrong decision: {first}, for 0.3 s from 5 s",
            f"wrong decision: {second}, for 0.3 s from 10 s",
        ]
        assert [text.rpartition(" from ")[2] for text in told("decision without a label")] == ["59 s"]
        assert [text.rpartition(" from ")[2] for text in told("placement")] == ["0 s", "8 s", "10 s"]
        assert {"unrotated", "turned by 2", "mirrored, turned by 3"} <= texts(page, "timeline")


def test_hostile_names_stay_text(tmp_path, opened):
    params = [dict.fromkeys(HOSTILE, HOSTILE[number % 6]) for number in range(12)]
    folder = fake_search(tmp_path, params, HOSTILE, space={}, gestures=HOSTILE, limits=LIMITS, reason=" ".join(HOSTILE))
    fake_test(folder, inputs=HOSTILE)
    names, test_users = set(HOSTILE), {f"t{name}" for name in HOSTILE}
    with opened(folder) as page:
        for chart in (
            "users_trials",
            "parallel",
            "confusion",
            "tsne",
            "importance",
            "timeline",
        ):
            assert names <= texts(page, chart), chart
        for chart in ("test_users", "tsne", "importance"):
            assert test_users <= texts(page, chart), chart
        assert texts(page, "embedding_pca", "[id^=legend] text") == names
        assert page.inner_text(".reason") == " ".join(HOSTILE)
        assert page.locator("th.setting").all_inner_texts() == HOSTILE
        assert page.locator("[data-trial='1'] .setting").all_inner_texts() == [HOSTILE[1]] * 6
        first_cell = page.locator("[data-chart=confusion] [id=axes_1] > [id^=text]").first
        assert pointed_at(page, first_cell).startswith(f"{HOSTILE[0]} × {HOSTILE[0]}\n% of the row: ")
        assert page.locator("b, svg a, a[href=x]").count() == 0


def test_an_older_test_is_folded(tmp_path, opened):
    folder = fake_search(tmp_path, 1)
    fake_test(folder)
    fake_test(folder, gain=0)
    fake_test(fake_search(tmp_path, 1, name="other"))
    with opened(folder) as page:
        assert page.inner_text("#verdict").endswith("it ties with the baseline.")
        assert page.locator("#tests h2").count() == 2
        older = page.locator("#tests .charts").last
        assert not older.locator("[data-chart=importance] svg").is_visible()
        older.locator("summary").first.click()
        assert older.locator("[data-chart=importance] image").first.is_visible()


def test_user_scaling_is_drawn_with_whiskers(tmp_path, opened, figures):
    params = [{"split.train_users": n, "split.order_seed": seed} for n in (1, 4, None) for seed in (0, 1)]
    with opened(fake_search(tmp_path, params[:-1], space={}, states=["finished"])) as page:
        assert {"1", "4", "all", "random", "training users"} <= texts(page, "user_scaling")
        (whiskers,) = figures["Accuracy against the amount of training data"].axes[0].collections
        assert sum(len(each) == 2 for each in whiskers.get_segments()) == 2


@pytest.mark.parametrize(
    ("options", "charts", "words"),
    [
        ({"trials": 0}, set(), "none won"),
        ({"states": ["failed"]}, set(), "Failed trials (5)"),
        ({"states": ["running"]}, set(), "5 running"),
        ({"states": ["pruned"]}, SEARCH_CHARTS, "none won"),
        ({"states": ["failed", "finished", "running"]}, SEARCH_CHARTS | {"validation_users"}, "0 (baseline)"),
        ({"trials": 1, "users": 1}, WITHOUT_PARAMETERS, "The baseline won the search: a multi-horizon CNN."),
        ({"trials": 12, "space": {}}, WITHOUT_PARAMETERS, "No parameter differs"),
    ],
)
def test_what_cannot_be_drawn_is_left_out_or_explained(tmp_path, options, charts, words):
    html = report_page(fake_search(tmp_path, **options))
    assert written(html) == charts
    assert words in html


def test_a_running_search_within_users_says_both_and_has_no_winner_yet(tmp_path, opened):
    folder = fake_search(
        tmp_path, [{"lr": 1e-4}, {"lr": 1e-3}, {}], states=["finished", "finished", "running"], noise=0
    )
    change(folder, state="running")
    for trial in folder.trials():
        trial.config["split"]["kind"] = "repetitions"
        folder.save_trial(trial)
    with folder.lock(), opened(folder) as page:
        assert page.inner_text("#verdict") == (
            "Trial 1 leads so far: a multi-horizon CNN. On 6 validation users it is 12.0 points above the baseline."
        )
        assert page.inner_text("#progress").startswith("The search is still running. Trials: 2 finished, 1 running.")
        assert "Not cross-user" in page.inner_text("#caveats") and bottom(page, "#summary") < 900
        assert page.inner_text("[data-trial='2']").split() == ["2", "running", "–"]
    assert "<code>emg-tune resume fake</code>" in report_page(folder)  # nothing holds its lock, so it was cut short


def test_a_failed_search_says_why_and_what_to_do(tmp_path, opened):
    folder = fake_search(tmp_path, 3, states=["failed"])
    change(folder, state="failed", reason="the first 3 trials failed")
    with opened(folder, phone=True) as page:
        assert page.inner_text("#verdict") == "No trial finished, so none won."
        progress = page.inner_text("#progress")
        assert progress.startswith("The search failed: the first 3 trials failed. Trials: 3 failed.")
        assert "emg-tune logs fake" in progress and "emg-tune resume fake --retry-failed" in progress
        assert "0 (baseline), 1, 2\tthe loss became NaN" in page.inner_text("#failures")
        assert bottom(page, "#failures") < 844 and not drawn(page)
        assert [command.split()[1] for command in page.locator("#commands code").all_inner_texts()] == ["search"]


def test_a_compared_baseline_is_explained_and_every_section_opens_on_its_answer(tmp_path, opened):
    filtered = [{"kind": "butterworth", "low_hz": 20}]
    params = [{"lr": 1e-4, "steps": []}, {"lr": 1e-2, "steps": filtered}]
    folder = fake_search(tmp_path, params, 8, space={}, states=["finished"], limits=Limits(delay_ms=300))
    data = folder.search().data.model_copy(update={"outside": ["myo-kanoga", "myo-kanoga-2", "our lab"]})
    change(folder, data=data, versions={"emg-tune": "0.1.0", "torch": "2.8.0"})
    tested = fake_test(folder)
    (tested.path / "models").mkdir()
    (tested.path / "models/0.pt").touch()
    (result, baseline), leader = results_of(tested), ranked_trials(folder)[0]
    with opened(folder) as page:
        assert page.inner_text("#verdict").endswith("On 8 test users it beats the baseline by 12.0 points.")
        assert page.inner_text("#winner").endswith(
            "In trial 1, steps is high-pass 20 Hz instead of none; lr is 0.01 instead of 0.0001."
        )
        difference = page.inner_text("#difference")
        assert f"says {result.scores.objective:.1%} and the leaderboard {leader.scores.objective:.1%}" in difference
        assert "8 other users" in difference and "on whom this trial was chosen" in difference
        assert "in the search" in page.inner_text("#leaderboard .caveats")
        assert "in the search" not in page.inner_text("#summary")
        assert f"fake/baseline\t0\t{baseline.scores.objective:.1%}" in page.inner_text("#tests")
        worst = next(iter(result.users))
        told = pointed_at(page, marks(page, "test_users", "baseline").first)
        assert told == f"{worst}: {result.users[worst]:.1%}, baseline {baseline.users[worst]:.1%}"

        openings = page.locator("h2 + *, #tests > h3 + *")
        assert openings.count() == 7 == page.locator(":is(h2, #tests > h3) + .answer").count()
        assert all(page.locator(".answer").all_text_contents()) and '{"kind"' not in page.inner_text("body")
        assert all(page.locator(link.get_attribute("href")).count() for link in page.locator("nav a").all())

        assert str(tested.path / "models/0.pt") in page.inner_text("#provenance .answer")
        assert "emg-tune 0.1.0, torch 2.8.0" in page.inner_text("#versions")
        licences = [row.split("\t")[::2] for row in page.locator("#cohorts tbody tr").all_inner_texts()]
        assert licences[1:] == [
            ["myo-kanoga", "Apache-2.0"],
            ["myo-kanoga-2", "Apache-2.0"],
            ["our lab", "not recorded"],
        ]


def test_effects_are_drawn_in_points_with_their_verdicts(tmp_path, opened, figures):
    space = {
        "model": "mlp",
        "features": {"set": {"choice": ["WENG", HOSTILE[1]]}},
        "adapt": {"choice": [0, 1]},
        "dropout": {"uniform": [0, 0.9]},
    }
    params = [{}, {"adapt": 1}, {"features.set": HOSTILE[1]}, {"adapt": 1, "dropout": 0.9}]
    options = {"states": ["finished"], "accuracy": lambda p: 0.4 + 0.4 * p.get("adapt", 0), "noise": 0.01}
    with opened(fake_search(tmp_path, params, 12, space=space, **options)) as page:
        (better,) = [
            each for each in figures["Which settings matter"].axes[0].containers if each.get_label() == "better"
        ]
        assert better.lines[0].get_xdata() == pytest.approx([40], abs=2)
        assert pointed_at(page, marks(page, "effects", "better")).startswith("adapt = 1: +")
        assert {"adapt = 1", f"features.set = {HOSTILE[1]}"} <= texts(page, "effects")
        assert "Not measured, wholly or in part: dropout." in page.inner_text("[data-chart=effects]")


def test_parallel_coordinates_place_values_on_their_scales(tmp_path, figures):
    params = [{"lr": 1e-4, "loss.cvar.alpha": 0.1}, {"lr": 1e-2, "loss.cvar.alpha": 0.55}, {"lr": 1e-3}]
    report_page(fake_search(tmp_path, params, states=["finished"], noise=0))
    heights = {
        name: [round(height, 4) for height in y[:3]] for name, (_, y) in lines(figures["Parallel coordinates"]).items()
    }
    assert heights["baseline"] == [0, 0, 0]
    assert heights["highest (trial 1)"] == [1, 1, 0.5]
    assert heights["highest 2"][:2] == [0.5, 0.5] and heights["highest 2"][2] < 0


def test_a_winning_baseline_is_not_called_the_highest_and_ensembles_stay_off_the_historys_line(tmp_path, figures):
    folder = fake_search(tmp_path, [{"lr": 1e-4}, {"lr": 1.02e-4}, {"lr": 1e-2}], states=["finished"], noise=0)
    search, (_, second, ensemble) = folder.search(), folder.trials()
    settings = search.settings.model_copy(update={"must_beat_baseline": True})
    folder.save_header(search.model_copy(update={"settings": settings}))
    folder.save_trial(ensemble.model_copy(update={"ensemble_of": [0, 1], "params": {}, "reason": "a vote"}))
    assert [each.trial.id for each in ranked_trials(folder)] == [2, 0, 1]
    report_page(folder)
    assert list(lines(figures["Parallel coordinates"])) == ["baseline", "highest (trial 1)"]
    history = lines(figures["History"])
    assert max(history["best so far"][1]) == pytest.approx(100 * second.scores.objective)
    assert history["ensemble"][0] == [2]


def test_a_study_of_effects_opens_with_them_and_does_not_list_its_repeats(tmp_path, opened):
    space = {"adapt": {"choice": [0, 1]}, "dropout": {"choice": [0, 0.5], "default": 0}}
    params = [{"adapt": adapt, "dropout": 0} for adapt in (0, 1, 0, 1)]
    options = {"states": ["finished"], "accuracy": lambda p: 0.4 + 0.4 * p["adapt"], "noise": 0}
    folder = fake_search(tmp_path, params, 12, space=space, **options)
    search = folder.search()
    settings = search.settings.model_copy(update={"effects": True})
    folder.save_header(search.model_copy(update={"settings": settings}))
    for trial in folder.trials()[2:]:
        folder.save_trial(trial.model_copy(update={"repeat_of": trial.id - 2, "seed": 1}))
    with opened(folder) as page:
        assert (
            page.inner_text("#verdict") == "1 of 1 value has a clear effect. The largest: adapt = 1, at +40.0 points."
        )
        assert page.locator("[data-chart=effects]").count() == 1 and bottom(page, "#summary .plot") < 900
        assert pointed_at(page, marks(page, "effects", "better")) == "adapt = 1: +40.0"
        assert page.inner_text("#effects .answer") == (
            "Better than the default: adapt = 1. Worse than the default: none for certain."
        )
        assert "its turn has not come" in page.inner_text("#effects table")
        assert [row.get_attribute("data-trial") for row in page.locator("[data-trial]").all()] == ["1", "0"]
    assert "2 more" in CliRunner().invoke(app, ["status", "fake", "--details", "--results", str(tmp_path)]).stdout
