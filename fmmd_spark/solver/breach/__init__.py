"""BREACH (Adriaens and Tatti, KDD 2025): PREPROCESS, DECOMPOSE, ASSIGN and the grid of guesses."""
