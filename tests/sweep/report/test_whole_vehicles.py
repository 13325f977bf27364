import numpy as np

from sweep.analysis.whole import vehicles_text, whole_vehicles


def test_whole_vehicles_add_up_and_stay_within_one():
    assert whole_vehicles([3.4, 3.3, 3.3, 0]).tolist() == [4, 3, 3, 0]
    random = np.random.default_rng(0)
    for _ in range(100):
        counts = random.exponential(3, size=random.integers(1, 50))
        whole = whole_vehicles(counts)
        assert whole.sum() == round(counts.sum())
        assert np.abs(whole - counts).max() < 1


def test_a_part_of_a_vehicle_is_not_none():
    assert [vehicles_text(count) for count in (0, 0.2, 12.6, 1234.4)] == ["0", "<1", "13", "1,234"]
