"""What a recipe does to an image: what survives it, what it removes, and the noise it leaves."""
