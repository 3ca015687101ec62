"""The formats that are text: delimited, and JSON Lines."""
