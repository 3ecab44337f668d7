"""From a recipe to a surrogate."""
