"""DataFrames in, Delta tables out. Uses the DataFrame API only, so that Spark Connect works."""
