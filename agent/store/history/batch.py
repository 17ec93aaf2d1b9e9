"""What has gathered for one transaction. The loop fills it, and then hands it to the writer for good."""

from pathlib import Path

from agent.store.history.spool import Entry

# The bounds matter only while the disk refuses the batch before.
MAX_MINUTES, MAX_ALERTS, MAX_SAMPLE_BYTES = 50_000, 2000, 2_000_000


class Batch:
    def __init__(self, spool: Path) -> None:
        self.spool = spool
        self.alerts: list[Entry] = []
        # By stream, field and minute: the count, minimum, sum and maximum.
        self.minutes: dict[tuple[str, str, int], tuple[int, float, float, float]] = {}
        self.latest: dict[tuple[str, str], tuple[float, float]] = {}  # the time and the value
        self.usual: dict[tuple[str, str], tuple[float, float]] = {}
        self.watched: dict[str, tuple[str, ...]] = {}  # of the streams whose fields are chosen
        # An alert's id, the fields, and rows of a time and their values as little-endian doubles.
        self.samples: list[tuple[str, tuple[str, ...], bytes]] = []
        self._sample_bytes = 0
        self.renamed: list[tuple[str, str]] = []  # streams, from and to, in order

    def add_minute(
        self, key: tuple[str, str, int], count: int, low: float, total: float, high: float
    ) -> None:
        if old := self.minutes.get(key):
            self.minutes[key] = old[0] + count, min(old[1], low), old[2] + total, max(old[3], high)
        elif len(self.minutes) < MAX_MINUTES:
            self.minutes[key] = count, low, total, high

    def add_samples(self, alert: str, fields: tuple[str, ...], rows: bytes) -> None:
        if rows and self._sample_bytes < MAX_SAMPLE_BYTES:
            self._sample_bytes += len(rows) + 200
            self.samples.append((alert, fields, rows))

    def rename(self, old: str, new: str) -> None:
        """What has gathered so far belongs to the new name, as does all that is stored."""
        if len(self.renamed) < MAX_ALERTS:
            self.renamed.append((old, new))
            self.minutes = {(new if k[0] == old else k[0], *k[1:]): each for k, each in self.minutes.items()}
            self.latest = {(new if k[0] == old else k[0], k[1]): each for k, each in self.latest.items()}

    def has_room(self, held: str) -> bool:
        """Alerts that were held leave half of the room to those that were sent."""
        return len(self.alerts) < (MAX_ALERTS // 2 if held else MAX_ALERTS)

    @property
    def is_large(self) -> bool:
        """So large that it should not wait for its time."""
        return (
            len(self.minutes) > MAX_MINUTES // 10
            or len(self.alerts) > MAX_ALERTS // 20
            or self._sample_bytes > MAX_SAMPLE_BYTES // 10
        )
