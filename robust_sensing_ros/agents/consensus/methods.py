"""The consensus methods, by the name that a mission's `consensus.method` gives."""

from ...consensus.peers import Averaging, ConsensusMethod, SelfHealing, TotalVariation

CONSENSUS_METHODS: dict[str, type[ConsensusMethod]] = {
    "self_healing": SelfHealing,
    "tv_admm": TotalVariation,
    "average": Averaging,
}
