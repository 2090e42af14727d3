import json
from dataclasses import asdict, replace

import numpy as np
import pytest
import scipy.signal
from labs import lab, population, without

from emg.data.combine import combine
from emg.data.gestures import matched_gestures
from emg.data.reconcile import Profile, profile_of, reconcile
from emg.data.recording import Description, Span
from emg.data.ring import placements
from emg.data.store import contents_of, open_dataset, write_contents
from emg.errors import InputError

OTHERS = range(9, 17)


@pytest.fixture(scope="module")
def people(tmp_path_factory):
    return population(tmp_path_factory.mktemp("people"))


@pytest.fixture
def own(people, tmp_path):
    return lab(tmp_path / "own", people, range(1, 5), (5, 6), (7, 8))


def test_gestures_match_by_spelling_synonym_and_role():
    own = Description("own", 200, ("0", "Fist", "flexion", "hand open", "open", "1.5"), "0")
    other = Description("other", 200, ("noGesture", "hand_close", "waveIn", "Open", "pinch", "15"), "noGesture")
    assert matched_gestures(own, other) == {"noGesture": "0", "hand_close": "Fist", "waveIn": "flexion", "Open": "open"}


def test_outside_users_join_and_the_own_cohort_stays_as_it_was(people, own, tmp_path):
    other = lab(tmp_path / "other", people, range(9, 13), (13, 14), (15, 16), **without("gesture2"))
    data, (account,) = combine(own, [other], tmp_path / "both")
    before = open_dataset(own)
    assert (data.split, data.description, data.users) == (before.split, before.description, before.users)
    assert all(np.array_equal(getattr(data, name), getattr(before, name)) for name in ("signal", "spans", "recordings"))
    assert data.fingerprint != before.fingerprint
    assert data.outside.split.train == data.outside.cohorts[0].users == tuple(f"other/{user}" for user in OTHERS)
    assert (account["lacks"], account["placement"]) == (["gesture2"], "not turned")
    assert 2 not in data.outside.spans["gesture"]


def test_rate_unit_offset_and_each_sessions_placement_are_undone(people, own, tmp_path):
    def recorded_otherwise(each):
        order = placements(8)[13 if each.user == "10" else 3]
        signal = scipy.signal.resample(each.signal[:, order].astype(float), 500) * 1e-3 + 2
        (span,) = each.spans
        return replace(
            each, signal=signal, spans=(Span(0, 500, span.gesture, span.rep, tuple(2.5 * np.array(span.active))),)
        )

    plain = combine(own, [lab(tmp_path / "a", people, OTHERS)], tmp_path / "plain")[0].outside
    other = lab(tmp_path / "b", people, OTHERS, change=recorded_otherwise, rate_hz=500, full_scale=None)
    data, (account,) = combine(own, [other], tmp_path / "both")
    assert account["placement"] == "turned by 3"
    np.testing.assert_array_equal(data.outside.spans, plain.spans)
    for ours, theirs in zip(np.split(plain.signal, 8), np.split(data.outside.signal, 8), strict=True):
        assert np.linalg.norm(ours - theirs) < 0.25 * np.linalg.norm(ours)  # resampling dulls the highest band


def test_a_stored_profile_stands_for_its_cohort(people, own, tmp_path):
    data, other = open_dataset(own), open_dataset(lab(tmp_path / "other", people, OTHERS))
    stored = Profile(**json.loads(json.dumps(asdict(profile_of(data)))))
    assert reconcile(data.description, stored, other) == reconcile(data.description, profile_of(data), other)


def test_a_person_in_both_is_not_added_again_even_in_another_unit(people, own, tmp_path):
    def copied(each):
        return replace(each, signal=np.roll(each.signal, 2, 1) / 128)

    data, (account,) = combine(own, [lab(tmp_path / "other", people, range(8, 12), change=copied)], tmp_path / "both")
    assert account["in_both"] == ["8"]
    assert data.outside.users == ("other/9", "other/10", "other/11")


def test_peers_keep_their_parts_and_the_gestures_that_all_have(people, own, tmp_path):
    other = lab(tmp_path / "other", people, range(9, 15), (15,), (16,), **without("gesture2"))
    data, accounts = combine(own, [other], tmp_path / "both", equal=True)
    assert (data.split.val, data.split.test) == (("own/5", "own/6", "other/15"), ("own/7", "own/8", "other/16"))
    assert (data.description.classes, data.outside) == (("rest", "gesture1", "gesture3", "gesture4"), None)
    assert [account["left_out"] for account in accounts] == [["gesture2"], []]
    np.testing.assert_array_equal(data.samples(0), people.samples(0))


@pytest.mark.parametrize("equal", [False, True])
def test_held_out_users_have_no_say_in_the_reconciling(people, tmp_path, equal):
    def spoilt(each):
        held_out = each.user in ("5", "6", "7", "8") or (equal and each.user in ("15", "16"))
        return replace(each, signal=np.roll(each.signal, 3, 1) // 5) if held_out else each

    found = []
    for name, change in (("plain", lambda each: each), ("spoilt", spoilt)):
        own = lab(tmp_path / name / "own", people, range(1, 5), (5, 6), (7, 8), change)
        other = lab(tmp_path / name / "other", people, range(9, 15), (15,), (16,), change)
        data = combine(own, [other], tmp_path / name / "both", equal)[0]
        part = data.outside or data
        found.append(np.concatenate([each.signal for each in part.in_full() if each.user in part.split.train]))
    np.testing.assert_array_equal(*found)


@pytest.mark.parametrize("equal", [False, True])
def test_a_combined_data_set_does_not_pass_for_one_that_prepare_made(people, own, tmp_path, equal):
    """An export's script would prepare the own recordings, and silently test without the others."""
    prepared = write_contents(tmp_path / "prepared", replace(contents_of(open_dataset(own)), options={"trim": True}))
    assert prepared.options == {"trim": True}
    others = [lab(tmp_path / "other", people, OTHERS)]
    assert combine(prepared.path.parent, others, tmp_path / "both", equal)[0].options is None


@pytest.mark.parametrize(
    ("users", "options", "cause"),
    [
        (OTHERS, {"change": lambda each: replace(each, signal=each.signal[:, :6])}, "has 6 channels, and own has 8"),
        (OTHERS, {"change": lambda each: replace(each, signal=abs(each.signal / 1))}, "holds an envelope, and own raw"),
        (OTHERS, {"kind": "features"}, "ready-made features"),
        (
            OTHERS,
            {"change": lambda each: replace(each, spans=(Span(0, 200, "wave"),)), "classes": ("wave",), "rest": None},
            "fewer than two of its gestures .* --rename",
        ),
        (range(1, 4), {}, "adds nobody"),
    ],
)
def test_what_cannot_be_reconciled_is_refused(people, own, tmp_path, users, options, cause):
    with pytest.raises(InputError, match=f"other: .*{cause}"):
        combine(own, [lab(tmp_path / "other", people, users, **options)], tmp_path / "both")
    assert not (tmp_path / "both").exists()


def test_no_source_is_overwritten_or_combined_twice(people, own, tmp_path):
    other = lab(tmp_path / "other", people, OTHERS)
    with pytest.raises(InputError, match="one of the data sets to combine"):
        combine(own, [other], own)
    combine(own, [other], tmp_path / "both")
    with pytest.raises(InputError, match="combined already"):
        combine(tmp_path / "both", [other], tmp_path / "again")
