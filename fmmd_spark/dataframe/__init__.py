"""A Spark DataFrame as the input: whole, in groups, or as a copy that cannot change."""
