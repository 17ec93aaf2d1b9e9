"""Seeded rounds of mixed faults, judged at the subscriber: a few in CI, a thousand in `scripts/soak`."""
