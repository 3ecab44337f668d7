"""The engine's mathematics: forwards, calibration and fair prices."""
