"""The likelihood of units that each lie in an interval, of which exact and censored ones are cases."""
