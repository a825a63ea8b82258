"""Keeps a simulation's DDS traffic on this machine, and apart from real robots and other simulations."""

from __future__ import annotations

import os
import random
import socket

DOMAINS = range(20, 102)
"""Above the ids that people pick by hand, and below those whose ports Linux hands out to other programs."""


class PrivateDomain:
    """A ROS domain id that nothing else on this machine uses, held until `close` or the end of the process."""

    def __init__(self) -> None:
        for domain in random.sample(DOMAINS, len(DOMAINS)):
            # RTPS gives a domain 250 ports. Its first participant takes number 10, and number 5 is never used.
            ports = 7400 + 250 * domain
            if str(domain) == os.environ.get("ROS_DOMAIN_ID") or not (probe := _bind(ports + 10)):
                continue
            probe.close()
            if claim := _bind(ports + 5):
                self.id, self._claim = domain, claim
                return
        raise OSError(f"every ROS domain id from {DOMAINS[0]} to {DOMAINS[-1]} is in use on this machine")

    @property
    def environment(self) -> dict[str, str]:
        """The variables under which a process joins this domain, and looks for peers on loopback only."""
        return {
            "ROS_DOMAIN_ID": str(self.id),
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_STATIC_PEERS": "",
            "ROS_DISCOVERY_SERVER": "",
        }

    @property
    def hint(self) -> str:
        return f"To watch with ROS tools: export ROS_DOMAIN_ID={self.id} ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"

    def close(self) -> None:
        self._claim.close()


def _bind(port: int) -> socket.socket | None:
    claim = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        claim.bind(("127.0.0.1", port))
    except OSError:
        claim.close()
        return None
    return claim
