"""Hard cases for the tests. scripts/measure runs the same ones at full size."""
