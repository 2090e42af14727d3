"""Making sense of a table: its text, the roles of its columns, its rate and its labelled spans."""
