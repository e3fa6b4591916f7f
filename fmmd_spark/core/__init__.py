"""What every layer uses: rows, errors, budgets and the engine that spreads work."""
