"""The methods that the paper compares BREACH with."""
