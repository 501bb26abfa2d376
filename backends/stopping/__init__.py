"""The tests that decide how a run ends."""
