"""The journal is the whole state of a search."""

import shutil
from functools import partial

import numpy as np

from surrogate_multimodal import Study, find_optima, load

BOX = [(0, 1), (0, 1)]
MINIMA = np.array([[0.2, 0.25], [0.8, 0.35], [0.45, 0.8]])


def three_pits(x):
    return np.log(1e-2 + ((x - MINIMA) ** 2).sum(1).prod())


def test_a_study_that_is_opened_for_each_point_lists_what_an_unbroken_one_does(tmp_path, listing):
    def reopened(seed):
        journal = tmp_path / f"{seed}.jsonl"
        for _ in range(55):
            with Study(BOX, budget=55, seed=seed, journal=journal) as study:
                (trial,) = study.ask()
                study.tell(trial, three_pits(trial.x))
        return load(journal)

    listing(partial(find_optima, three_pits, BOX, budget=50), MINIMA, 0.01)
    listing(reopened, MINIMA, 0.01)


def test_a_journal_as_a_kill_leaves_it_gives_the_list_that_the_run_had(tmp_path):
    journal = tmp_path / "run.jsonl"
    with Study(BOX, budget=65, seed=0, journal=journal) as study:
        for calls in range(65):
            (trial,) = study.ask()
            if calls in (40, 64):
                # The copy has no closing record, and one trial that was never told.
                killed = load(shutil.copy(journal, tmp_path / f"{calls}.jsonl"))
                assert killed.nfev == calls and np.array_equal(killed.xl, study.result().xl)
            study.tell(trial, three_pits(trial.x))
    assert killed.optima
