"""Whole searches, replayed from the stored predictions of configs that were each trained once."""
