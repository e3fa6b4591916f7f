"""What a run gives back, and its views as text, HTML and plots."""
