"""What a fit knows, its store, and the margins and levels that follow from it."""
