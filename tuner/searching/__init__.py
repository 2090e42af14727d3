"""What a search decides: which trial comes next, and which ones stop early."""
