"""The adapter over Spark. It knows nothing of files or of what a run is for."""
