"""`thin`: what it takes, how it reads, its sequence, and its facts."""
