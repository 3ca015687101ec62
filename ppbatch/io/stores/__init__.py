"""Object stores, through pyarrow's file systems. A run on local files imports none of this."""
