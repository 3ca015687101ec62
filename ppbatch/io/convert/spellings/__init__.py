"""The ways in which a cell may write a number, a limit, a time or a key. `survey.py` chooses among them."""
