"""Work on a cluster that is reached through Ray's Jobs API."""
