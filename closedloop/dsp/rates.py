"""Sampling rates."""

RATE_RANGE_HZ = (99.0, 2100.0)  # 100 Hz to 2 kHz, and the 2048 Hz of BioSemi and ANT
MAX_RATE_ERROR = 0.02
_USUAL_RATES_HZ = (100, 125, 128, 200, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 2000, 2048)


def rounded_rate(rate_hz: float) -> float:
    """Return the usual rate that a measured one is within 1% of, or else a whole number."""
    usual_hz = min(_USUAL_RATES_HZ, key=lambda hz: abs(hz - rate_hz))
    return usual_hz if abs(usual_hz / rate_hz - 1) < 0.01 else round(rate_hz)
