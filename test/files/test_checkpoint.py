import errno
import os

import numpy as np
import pytest

from robust_sensing_ros.files.checkpoint import Checkpoint

STATE = {
    "ids": np.array(["007", "Tür"]),
    "file": np.arange(6.0).reshape(2, 3),
    "phase": np.array("running"),
    "a/b": np.zeros((0, 2), bool),
}


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def checkpoint(tmp_path, warnings):
    return lambda owner="r1", mission="abc": Checkpoint(tmp_path / "state" / "r1.ckpt", owner, mission, warnings.append)


def is_the_state(state):
    return state.keys() == STATE.keys() and all(
        np.array_equal(state[k], v) and state[k].dtype == v.dtype for k, v in STATE.items()
    )


def test_a_restart_gets_back_what_was_saved(checkpoint, warnings):
    assert checkpoint().load() is None
    assert checkpoint().save(STATE)
    assert is_the_state(checkpoint().load())
    assert not warnings


def test_nothing_is_ever_pickled(checkpoint):
    with pytest.raises(ValueError, match="pickle"):
        checkpoint().save({"bad": np.array([{}])})


def test_any_cut_or_flipped_byte_is_set_aside_under_a_name_of_its_own(checkpoint, warnings):
    checkpoint().save(STATE)
    path = checkpoint().path
    good = path.read_bytes()
    places = [*range(0, 130, 5), *range(130, len(good), 97)]
    damaged = [good[:at] for at in places] + [good[:at] + bytes([good[at] ^ 1]) + good[at + 1 :] for at in places]
    for content in damaged:
        path.write_bytes(content)
        assert checkpoint().load() is None
    assert sorted(file.read_bytes() for file in path.parent.iterdir()) == sorted(damaged)
    assert len(warnings) == len(damaged)


@pytest.mark.parametrize(
    ("owner", "mission", "version", "words"),
    [("r2", "abc", 2, "belongs to 'r2'"), ("r1", "xyz", 2, "another mission"), ("r1", "abc", 3, "format 3")],
)
def test_a_foreign_checkpoint_is_kept_even_by_a_save_without_a_load(
    checkpoint, warnings, owner, mission, version, words
):
    checkpoint(owner, mission).save({"x": np.ones(2)})
    path = checkpoint().path
    path.write_bytes(foreign := path.read_bytes().replace(b'"format": 2', b'"format": %d' % version))
    assert checkpoint().save(STATE)
    assert words in warnings[0]
    assert path.with_name("r1.ckpt.set-aside-1").read_bytes() == foreign
    assert is_the_state(checkpoint().load())


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_full_disk_warns_once_and_leaves_the_last_good_checkpoint(checkpoint, warnings, monkeypatch):
    mine = checkpoint()
    mine.save(STATE)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", failing(errno.ENOSPC))
        assert [mine.save({"x": np.ones(2)}) for _ in range(3)] == [False] * 3
    assert warnings == [mine.problem]
    assert "No space left" in mine.problem
    assert os.listdir(mine.path.parent) == ["r1.ckpt"]
    assert is_the_state(checkpoint().load())
    assert mine.save(STATE)
    assert not mine.problem


def test_a_damaged_file_that_cannot_be_moved_is_not_overwritten(checkpoint, warnings, monkeypatch):
    mine = checkpoint()
    mine.path.parent.mkdir()
    mine.path.write_bytes(b"damaged")
    monkeypatch.setattr(type(mine.path), "rename", failing(errno.EACCES))
    assert not mine.save(STATE)
    assert mine.path.read_bytes() == b"damaged"
    assert "nothing is saved over it" in warnings[0]
