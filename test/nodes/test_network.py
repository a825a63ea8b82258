from contextlib import closing

import pytest

from robust_sensing_ros.nodes import network


def test_no_two_runs_share_a_domain(monkeypatch):
    with closing(network.PrivateDomain()) as first:
        monkeypatch.setattr(network, "DOMAINS", [first.id])
        with pytest.raises(OSError, match="in use"):
            network.PrivateDomain()
    with closing(network.PrivateDomain()) as second:
        assert second.environment["ROS_DOMAIN_ID"] == str(first.id)


def test_the_users_own_domain_is_left_to_their_robots(monkeypatch):
    monkeypatch.setattr(network, "DOMAINS", [42])
    monkeypatch.setenv("ROS_DOMAIN_ID", "42")
    with pytest.raises(OSError, match="in use"):
        network.PrivateDomain()
