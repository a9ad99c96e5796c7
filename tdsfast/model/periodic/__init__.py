"""Blocks and systems that repeat with a period: varying gains and delays, and samplers."""
