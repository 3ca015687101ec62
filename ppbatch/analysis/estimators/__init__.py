"""The estimators other than the line. They are imported on use, so a user of the line compiles none."""
