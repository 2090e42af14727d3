"""The data set: its records, its store and the ways to make one."""
