import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="fills the disk with prlimit")
def test_one_blow_of_each_kind_loses_nothing():
    from benchmarks.runs import kills

    counts = dict(zip(kills.COLUMNS, kills.run("bamlm", 2, 3), strict=True))
    assert all(counts[blow] for blow in kills.COLUMNS[:6])
    assert counts["lost"] == counts["charged twice"] == counts["failed"] == 0
