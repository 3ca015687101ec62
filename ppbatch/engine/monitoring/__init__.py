"""From the profiles of the windows, and earlier results, to the rows of `monitor`."""
