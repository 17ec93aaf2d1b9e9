"""The parts that stand in for hardware in `icid-agent demo`: a pump, a house, a cable and a broker."""

from pathlib import Path

# Child processes start here, so that `python -m agent` is this package and not a file in the user's folder.
IMPORT_ROOT = Path(__file__).resolve().parents[3]
