import sys

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="fills the disk with prlimit")
def test_kills_a_full_disk_and_a_second_writer_lose_nothing():
    from benchmarks import kills

    counts = dict(zip(kills.COLUMNS, kills.run("bamlm", 2, 3), strict=True))
    assert counts["kills"] >= 3 and counts["full disks"] == counts["second writers"] == 1
    assert counts["lost"] == counts["charged twice"] == 0
