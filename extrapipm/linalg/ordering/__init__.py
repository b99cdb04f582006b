"""Fill-reducing orderings, and their elimination trees."""
