"""What `data` is: paths, folders, frames or sequences."""
