"""Choosing a large share of a table cell by cell, wherever its rows are."""
