"""The parts that stand in for hardware in `icid-agent demo`: a pump, a serial cable and a broker."""
