"""Controller design: stabilisation and the H-infinity norm, with fixed order and structure."""
