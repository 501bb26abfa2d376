"""The syntax of the language, as package data."""
