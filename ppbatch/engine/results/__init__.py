"""Result rows into key order, and the columns that need the whole run."""
