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
def memory(tmp_path, warnings):
    with closing(CheckpointStore(tmp_path, "r1", "abc", warnings.append)) as memory:
        yield memory


def recalled(memory):
    found = memory.recall(lambda _: None)
    return found and found[0]["counts"].tolist()


def test_a_slow_disk_holds_up_nobody_and_gets_the_state_as_it_was(memory, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: disk.wait(30))
    state = {"counts": np.arange(3)}
    memory.keep(state)
    state["counts"] += 5
    memory.keep(state)
    assert not memory.path.exists()
    disk.set()
    memory.close()
    assert recalled(memory) == [0, 1, 2]


def test_a_full_disk_is_reported_each_time_and_spoils_nothing(memory, warnings, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    memory.keep_now(STATE)
    monkeypatch.setattr(os, "fsync", full)
    for _ in range(2):
        warnings.clear()
        memory.keep_now({"counts": np.zeros(1)})
        assert "No space left" in warnings[-1]
    assert recalled(memory) == [0, 1, 2]


def test_a_folder_that_cannot_be_made_is_reported(tmp_path, warnings):
    (tmp_path / "file").touch()
    with closing(CheckpointStore(tmp_path / "file", "r1", "abc", warnings.append)) as memory:
        assert (recalled(memory), memory.survey(), memory.retire(STATE, 1)) == (None, 0, None)
    assert "cannot be saved" in warnings[0]


def test_a_twin_writes_only_once_the_first_has_gone(memory, tmp_path, warnings):
    memory.keep_now(STATE)
    with closing(CheckpointStore(tmp_path, "r1", "abc", warnings.append)) as twin:
        twin.keep_now({"counts": np.array([9])})
        assert recalled(memory) == [0, 1, 2] and "Another process" in warnings[0]
        memory.close()
        twin.keep_now({"counts": np.array([9])})
    assert recalled(memory) == [9]


def test_nothing_resumes_from_a_retired_survey(memory):
    number = next_survey(memory.survey())
    assert memory.retire(STATE, number).exists()
    assert (recalled(memory), memory.survey()) == (None, number)
    assert next_survey(2 * number) > 2 * number, "even with a clock that is behind"


def test_the_drafts_of_a_killed_process_are_cleared(memory):
    draft = memory.path.with_name(f".{memory.path.name}.0123abcd.tmp")
    draft.parent.mkdir()
    draft.touch()
    memory.keep_now(STATE)
    assert not draft.exists()
