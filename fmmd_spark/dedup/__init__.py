"""The steps of `thin`, whose rows stay on the executors."""
