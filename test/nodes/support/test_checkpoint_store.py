import errno
import os
import threading
from contextlib import closing

import numpy as np
import pytest

from robust_sensing_ros.nodes.support.checkpoint_store import CheckpointStore, next_survey

STATE = {"counts": np.arange(3)}


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def store(tmp_path, warnings):
    with closing(CheckpointStore(tmp_path, "r1", "abc", warnings.append)) as store:
        yield store


def loaded(store):
    found = store.load(lambda _: None)
    return found and found[0]["counts"].tolist()


def test_a_slow_disk_holds_up_nobody_and_gets_the_state_as_it_was(store, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: disk.wait(30))
    state = {"counts": np.arange(3)}
    store.save_later(state)
    state["counts"] += 5
    store.save_later(state)
    assert not store.path.exists()
    disk.set()
    store.close()
    assert loaded(store) == [0, 1, 2]


def test_a_full_disk_is_reported_each_time_and_spoils_nothing(store, warnings, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    store.save(STATE)
    monkeypatch.setattr(os, "fsync", full)
    for _ in range(2):
        warnings.clear()
        store.save({"counts": np.zeros(1)})
        assert "No space left" in warnings[-1]
    assert loaded(store) == [0, 1, 2]


def test_a_folder_that_cannot_be_made_is_reported(tmp_path, warnings):
    (tmp_path / "file").touch()
    with closing(CheckpointStore(tmp_path / "file", "r1", "abc", warnings.append)) as store:
        assert (loaded(store), store.last_survey(), store.archive(STATE, 1)) == (None, 0, None)
    assert "cannot be saved" in warnings[0]


def test_a_twin_writes_only_once_the_first_has_gone(store, tmp_path, warnings):
    store.save(STATE)
    with closing(CheckpointStore(tmp_path, "r1", "abc", warnings.append)) as twin:
        twin.save({"counts": np.array([9])})
        assert loaded(store) == [0, 1, 2] and "Another process" in warnings[0]
        store.close()
        twin.save({"counts": np.array([9])})
    assert loaded(store) == [9]


def test_nothing_resumes_from_an_archived_survey(store):
    number = next_survey(store.last_survey())
    assert store.archive(STATE, number).exists()
    assert (loaded(store), store.last_survey()) == (None, number)
    assert next_survey(2 * number) > 2 * number, "even with a clock that is behind"


def test_the_drafts_of_a_killed_process_are_cleared(store):
    draft = store.path.with_name(f".{store.path.name}.0123abcd.tmp")
    draft.parent.mkdir()
    draft.touch()
    store.save(STATE)
    assert not draft.exists()
