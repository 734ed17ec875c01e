"""The failure detector's schedule."""

from ray_hodge.engine.detector import Detector, watched_by


def due_pulses(detector, answers):
    return [pulse for pulse, has_answered in enumerate(answers, 1) if detector.is_examination_due(has_answered)]


def test_each_examination_is_twice_as_long_in_coming_up_to_a_limit():
    assert due_pulses(Detector(3), [False] * 110) == [3, 9, 21, 45, 77, 109]


def test_an_answer_ends_the_suspicion():
    assert due_pulses(Detector(3), [False, False, True] * 10) == []
    assert due_pulses(Detector(3), [False] * 9 + [True] + [False] * 3) == [3, 9, 13]


def test_every_region_has_one_watcher_that_is_not_itself():
    assert [watched_by(region, 3) for region in range(3)] == [1, 2, 0]
    assert watched_by(0, 1) is None
