"""From a source's files to a stored data set, or to a recording that fits a model."""
