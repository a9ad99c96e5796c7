"""The frequency response, the strong H-infinity norm and zeros."""
