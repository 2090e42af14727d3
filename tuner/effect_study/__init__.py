"""Which settings matter: the study that measures them, and what any search's trials tell of them."""
