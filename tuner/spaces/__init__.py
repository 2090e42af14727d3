"""Search spaces and config files: reading, checking and sampling."""
