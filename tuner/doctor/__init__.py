"""`emg-tune doctor`: checks that a machine or a cluster can run searches, and measures how fast."""
