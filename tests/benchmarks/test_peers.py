import subprocess
import sys

import pytest

from benchmarks import versions
from benchmarks.peers.box import PEERS, run_peer
from benchmarks.runs import suite
from benchmarks.store import peer_path, read
from surrogate_multimodal import problems


@pytest.mark.parametrize("peer", sorted(set(suite.RIVALS) - {"APOSMM"}))
def test_a_peers_stored_runs_are_what_it_does_today(peer):
    stored = read(peer_path(suite.peer_costs, *PEERS[peer].packages))
    if not stored:
        pytest.skip("No runs are stored for the installed version.")
    for name in ("branin", "wells 2"):
        job = (peer, name, suite.budget_for(peer, name), 10)
        # Another processor's rounding may add a step to a local search.
        assert suite.peer_costs(*job) == pytest.approx(stored[job], rel=0.1)


def test_shgo_samples_until_the_budget_is_spent_and_repeats_no_point():
    x = run_peer(PEERS["shgo"].run, problems.get("branin"), 600, 0)
    assert len({point.tobytes() for point in x}) == 600


def test_aposmm_follows_its_seed():
    # In a process of its own, since it changes how processes are started.
    script = """
from benchmarks.peers.box import aposmm, run_peer
from surrogate_multimodal import problems
a, b, c = (run_peer(aposmm, problems.get("branin"), 25, seed) for seed in (0, 0, 1))
assert (a == b).all() and (a[:20] != c[:20]).all()
"""
    subprocess.run([sys.executable, "-c", script], cwd=versions.ROOT, check=True, timeout=120)
