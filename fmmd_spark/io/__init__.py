"""Files and tables in, and Delta out."""
