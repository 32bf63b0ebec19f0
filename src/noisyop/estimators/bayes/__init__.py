"""The parts of ``auto``: docs/auto.md gives the formulas."""
