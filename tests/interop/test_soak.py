"""A short form of the soak."""

from soak import soak


def test_data_stays_equal_and_memory_flat(start):
    soak(start, rounds=60, maxmemory_mb=10, seed=1)
