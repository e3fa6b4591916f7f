"""The job file and the command line."""
