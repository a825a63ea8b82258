"""Detectors that the mission describes, bad detections, and bags that are hard to read."""

import math
import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from robust_sensing_ros.files.errors import InputError
from robust_sensing_ros.logs import open_log
from robust_sensing_ros.mission_file.loader import parse_mission
from robust_sensing_ros.model.messages import Sightings

pytest.importorskip("rosbags")

from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

TAG = "int32 id # as printed\nfloat32 range\nfloat32 bearing\n"
TAGS = "std_msgs/Header header\nTag[] tags\n"
FIELDS = {"list": "tags", "id": "id", "range": "range", "bearing": "bearing"}
CUSTOM = {"type": "custom", "message": "my_msgs/Tags", "topic": "tags", "fields": FIELDS}


def write(bags, path, storage="SQLITE3", compressed=False, old=False, padding=0):
    """40 looks, each of tag 1 and of tag 2, whose range is NaN in every fourth. /other takes up room."""
    store = get_typestore(Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(TAG, "my_msgs/msg/Tag") | get_types_from_msg(TAGS, "my_msgs/msg/Tags"))
    tag = store.types["my_msgs/msg/Tag"]
    writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage])
    if compressed:
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        kinds = {"/odom": "nav_msgs/msg/Odometry", "/tags": "my_msgs/msg/Tags", "/other": "std_msgs/msg/Empty"}
        topics = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        for step in range(40):
            pose = {"pose": {"orientation": {"w": 1.0}}}
            odometry = bags.message(kinds["/odom"], header=bags.header(step, "map"), pose=pose)
            header = bags.message("std_msgs/msg/Header", **bags.header(step, "eye"))
            seen = store.types[kinds["/tags"]](header, [tag(2, 3.0 if step % 4 else math.nan, 0), tag(1, 2, 0.5)])
            for topic, message in (("/odom", odometry), ("/tags", seen)):
                writer.write(topics[topic], step * 10**9, store.serialize_cdr(message, kinds[topic]))
            writer.write(topics["/other"], step * 10**9, np.random.default_rng(step).bytes(padding))
    if old:
        sql(path, "DELETE FROM message_definitions")
    return path


def sql(bag, statement):
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute(statement)


def mission(folder, **ros):
    robot = {"sensor": {"range_sigma": [0.1], "cross_sigma": [0.1]}, "ros": {"detector": CUSTOM} | ros}
    return parse_mission({"accuracy": {"radius": 1}, "robots": {"r1": robot}}, folder / "mission.yaml")


def opened(bag, **ros):
    file = mission(bag.parent, **ros)
    return open_log(bag, file.mission, file.wiring)


def looks(log):
    return [each for _, each in log if isinstance(each, Sightings)]


def test_a_bad_detection_alone_is_dropped_and_counted(bags, tmp_path):
    log = opened(write(bags, tmp_path / "bag"))
    assert [look.ids for look in looks(log)] == [("1",), ("2", "1"), ("2", "1"), ("2", "1")] * 10
    assert looks(log)[0].points[0] == pytest.approx([2 * math.cos(0.5), 2 * math.sin(0.5), 0])
    [note] = log.notes
    assert "10 detections on /tags, because a range is not a distance above 0" in note


def test_a_bag_without_definitions_takes_them_from_the_mission(bags, tmp_path):
    bag = write(bags, tmp_path / "bag", old=True)
    (folder := tmp_path / "my_msgs" / "msg").mkdir(parents=True)
    (folder / "Tags.msg").write_text(TAGS)

    def read(*definitions):
        return opened(bag, detector=CUSTOM | {"definitions": list(definitions)})

    for definitions, words in [
        ((), r"does not define my_msgs/msg/Tags, .* Add Tags\.msg"),
        (("my_msgs",), r"Add Tag\.msg"),
        (("Tag.msg",), r"Tag\.msg: cannot be read"),
    ]:
        with pytest.raises(InputError, match=words):
            read(*definitions)
    for text, words in [("int32 id\nrange\n", r"Tag\.msg, line 2"), (TAG + "float64 more", "do not fit ros.detector")]:
        (tmp_path / "Tag.msg").write_text(text)
        with pytest.raises(InputError, match=words):
            read("my_msgs", "Tag.msg")
    (tmp_path / "Tag.msg").write_text(TAG, encoding="utf-16")
    assert len(looks(read("my_msgs/msg/Tags.msg", "Tag.msg"))) == 40
    file = mission(tmp_path, detector=CUSTOM | {"definitions": ["Tag.msg"]})
    assert parse_mission(file.document, "elsewhere/mission.yaml").wiring == file.wiring


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"fields": FIELDS | {"range": "distance"}}, "no field 'distance': Tag has the fields id, range, bearing"),
        ({"fields": FIELDS | {"list": "markers"}}, "Tags has the fields header, tags"),
        ({"fields": FIELDS | {"list": "header"}}, "header is not a list"),
        ({"fields": {"id": "tags.id", "position": "tags.range"}}, "it is a list. Name it as `list`"),
        ({"fields": {"list": "tags", "id": "id", "position": "range"}}, "position must lead to fields x, y and z"),
        ({"fields": FIELDS | {"header": "header.stamp"}}, "must lead to a std_msgs/Header"),
        ({"topic": "tag"}, r"Its topics are /odom \(nav_msgs/msg/Odometry\), .*/tags \(my_msgs/msg/Tags\)"),
        ({"message": "my_msgs/msg/Others"}, "/tags holds my_msgs/msg/Tags"),
        ({"message": "Tags"}, "cannot be a message type"),
        ({"type": "Sightings"}, "Add `type: custom`"),
        ({"optical": True}, "from the sensor's axis"),
        ({"fields": {"id": "id", "range": "range"}}, "either `position`, or `range` and `bearing`"),
        ({"fields": FIELDS | {"position": "p"}}, "either `position`"),
        ({"fields": FIELDS | {"id": "a b"}}, r"fields\.id.*cannot be a field"),
        ({"fields": {"id": "ids[]", "position": "pose"}}, "one value for each detection"),
    ],
)
def test_a_wrong_description_is_told_what_there_is(bags, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        opened(write(bags, tmp_path / "bag"), detector=CUSTOM | change)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("zeros", [0, 4096])
def test_a_cut_mcap_file_is_read_as_far_as_it_is_whole(bags, tmp_path, compressed, zeros):
    bag = write(bags, tmp_path / "bag", "MCAP", compressed, padding=100_000)
    file = next(bag.glob("*.mcap"))
    data = file.read_bytes()
    file.write_bytes(data[:-20])
    assert len(looks(opened(bag))) == 40
    file.write_bytes(data[: len(data) * 2 // 3] + bytes(zeros))
    log = opened(bag)
    assert len(looks(log)) == (22 if compressed else 27)  # Two chunks of 11 steps, or all before the cut
    assert "is cut off" in log.notes[0] and f"of {len(looks(log)) - 1}.0 s, are whole" in log.notes[0]
    file.write_bytes(data[:100])
    with pytest.raises(InputError, match="cut off before its first whole message"):
        opened(bag)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_another_topic_in_an_unknown_encoding_does_no_harm(bags, tmp_path, storage):
    bag = write(bags, tmp_path / "bag", storage)
    clean = opened(bag).notes
    if storage == "MCAP":
        file = next(bag.glob("*.mcap"))
        before, found, after = file.read_bytes().rpartition(b"Empty\x07\0\0\0ros2msg")
        file.write_bytes(before + found.replace(b"ros2msg", b"unknown") + after)
    else:
        sql(bag, "UPDATE message_definitions SET encoding = 'unknown' WHERE topic_type LIKE '%Empty'")
    log = opened(bag)
    assert (len(looks(log)), log.notes) == (40, clean)


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ({"sensor": "camera"}, "no tag in ros.frames.sensor, 'camera'. It has eye -> tag36h11:1, map -> base_link"),
        ({"sensor": "eye", "base": "base"}, "no moving chain from ros.frames.map, 'map', to ros.frames.base, 'base'"),
    ],
)
def test_a_wrong_frame_on_tf_is_named(bags, tmp_path, frames, words):
    links = [bags.transform(0, "map", "base_link", (0, 0, 0)), bags.transform(0, "eye", "tag36h11:1", (0, 0, 2))]
    bag = bags.write_bag(tmp_path / "bag", [(0, "/tf", bags.message("tf2_msgs/msg/TFMessage", transforms=links))])
    with pytest.raises(InputError, match=words):
        opened(bag, pose={"type": "tf"}, detector={"type": "apriltag"}, frames=frames)


def test_a_real_bag_of_humble_with_a_type_of_its_own(tmp_path):
    bag = Path(os.getenv("ROBUST_SENSING_DATA", "/nonexistent"), "bags", "turtlebot3")
    if not bag.exists():
        pytest.skip("needs bags/turtlebot3 in ROBUST_SENSING_DATA")
    (tmp_path / "LandmarkArray.msg").write_text("std_msgs/Header header\nLandmark[] landmarks\n")
    floats = "".join(f"float32 {name}\n" for name in ("goodness", "decision_margin", "range", "bearing"))
    (tmp_path / "Landmark.msg").write_text("int32 id\nint32 hamming\n" + floats)
    detector = CUSTOM | {"message": "landmark_msgs/msg/LandmarkArray", "topic": "camera/landmarks"}
    detector |= {"fields": FIELDS | {"list": "landmarks"}, "definitions": ["."]}
    file = mission(tmp_path, detector=detector, frames={"map": "odom", "base": "base_footprint"})
    found = looks(open_log(bag, file.mission, file.wiring))
    assert len(found) == 688  # of 689: the first is older than any pose
    assert {name for look in found for name in look.ids} == set("012467")
