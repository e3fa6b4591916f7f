"""What a selection says about itself, as text, JSON, HTML and pictures."""
