"""What each round sends, and which faults it meets. The seed settles all of it but the timing."""

import random
from dataclasses import dataclass

DAY = 86_400
DEAL = 12  # rounds, among which is every kind of fault
# Bytes: room for an alert with fewer fields, for little more than its summary, and for none of it.
SIZES = 1000, 300, 100
LIMITS = ("max_packet_size", "message_size_limit")


@dataclass(frozen=True)
class Round:
    level: int  # of every field. No other round has it, so an alert shows which step it is about.
    kill: str | None
    outage: str | None
    limit: str  # a line of mosquitto's config, or empty
    full_disk: bool
    jump: int  # seconds from the true time that the wall clock jumps to; 0 leaves it
    unplug: bool
    cut: float  # the share of the round's samples that is sent before the jump and the unplugging
    moment: float  # from 0 to 1: how late the kill comes

    @property
    def faults(self):
        return [
            name
            for name, met in [
                (self.kill, self.kill),
                (self.outage, self.outage),
                (self.limit.partition(" ")[0], self.limit),
                ("full disk", self.full_disk),
                ("kill on a full disk", self.kill and self.full_disk),
                ("clock jump", self.jump),
                ("unplugged port", self.unplug),
            ]
            if met
        ]


def plan(count, seed):
    """Each kind of fault is dealt to the rounds on its own, so all mixtures come up."""
    chance, rounds = random.Random(seed), []
    sizes = chance.sample(range(5, 5 + count + DEAL), count + DEAL)

    def deal(*faults, otherwise=None):
        return chance.sample([*faults, *[otherwise] * (DEAL - len(faults))], DEAL)

    while len(rounds) < count:
        keys = chance.sample(LIMITS * 2, len(SIZES))
        for faults in zip(
            deal("kill", "kill", "kill, and another while it starts"),
            deal("broker restart", "broker restart", "broker restart", "frozen broker"),
            deal(*(f"{key} {size}" for key, size in zip(keys, SIZES, strict=True)), otherwise=""),
            deal(True, True, True, otherwise=False),
            deal(chance.randint(60, 400 * DAY), -chance.randint(60, 400 * DAY), otherwise=0),
            deal(True, True, otherwise=False),
            strict=True,
        ):
            level = sizes[len(rounds)] * (-1) ** len(rounds)
            rounds.append(Round(level, *faults, cut=chance.random() ** 2, moment=chance.random()))
    return rounds[:count]
