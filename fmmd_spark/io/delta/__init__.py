"""Writing runs to Delta tables."""
