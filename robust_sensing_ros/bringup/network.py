"""DDS settings: a real team's for a lossy radio, and a simulation's, which keep it to itself on this machine."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Mapping

from ..mission_file.examples import examples

DOMAINS = range(20, 102)
"""Above the ids that people pick by hand, and below those whose ports Linux hands out to other programs."""
PROFILE_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE"


def radio_settings(environment: Mapping[str, str]) -> dict[str, str]:
    """What makes Fast DDS load config/fastdds.xml, unless the user has a file or nothing leaves the machine."""
    local = environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST" and not environment.get("ROS_STATIC_PEERS")
    if local or environment.get("ROS_LOCALHOST_ONLY") == "1" or environment.get(PROFILE_VARIABLE):
        return {}
    if environment.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "OFF" or os.path.exists("DEFAULT_FASTRTPS_PROFILES.xml"):
        return {}
    return {PROFILE_VARIABLE: str(examples()["paper.yaml"].with_name("fastdds.xml"))}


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
                self.id = domain
                self._claim = claim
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
