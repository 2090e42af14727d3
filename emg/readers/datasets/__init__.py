"""One reader for each layout of files: the public data sets, and any folder of tables."""
